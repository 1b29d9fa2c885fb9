"""The fifteen whole-head label maps behind the training and the seeded benchmarks. Prints their folder.

    python benchmarks/label_maps.py

They are the first of SynthSeg's training maps (Billot et al. 2023, Apache-2.0), and are downloaded once: 25 MB.
"""

import sys
from functools import cache
from pathlib import Path

import platformdirs
import pooch

from common import DATA

ADDRESS = (
    "https://raw.githubusercontent.com/BBillot/SynthSeg/3168fdf38ad220bd1927be43b67c5e9409a78ee7"
    "/data/training_label_maps"
)
# The SHA-256 of training_seg_01.nii.gz, and of each that follows it.
CHECKSUMS = (
    "edbf1229a0552f8ce37438d02f59e810583b71b0a1b4d31dc38e5e2b2517acb1",
    "65e64c6b9415f389dfda5182ec3a269836925b04166ea82f47b230e54980d0a4",
    "f746e2f90e4dccd7bbbdc18bdd6374e455ddb7fc044504a0a42edc8507cf1aa0",
    "fbcf9d5d3b946dc53cff2e9954abb8c8172960ac35b1bf80c3ca240b4feda140",
    "a53baa7b0faea832d45f8a5b9a234b2b6d4ca92bf5c98baeada4a935cc2f1183",
    "57d8c612469359da78b7c16647cc6979be461eb03b59805e7ebded51554f9ead",
    "feaa1e8f320e037709a51e30881fe8076a45fc06611a09bbd87e76f8f3f89826",
    "f4a9d39c5c64bc5457de84b10a4c4b47f3bb6257e9f396ffa61d290015f178d2",
    "6f41f2b755c97185167d887d95180ca4c754578f81cd30fe8119df1e20bb27d5",
    "4a0147bf1d52c6853176777554165d79a01656ddb8f8474da48b65d6218b664e",
    "02e468bbb652ff0da18eeb73932f09813150ef95155ba7669831849da8517196",
    "5d0a47dd3ff4d821cc758e388a49da5744bf86dee423ed93bf727472a8454d8d",
    "d11cf676fbd5b9316fe30acbca98c854cf88dbcee74a5fe22092ac91ccd8d3a1",
    "7b8d1783c1b5b71b454644169d848b28fa57a33ca4a9b49ff88ad897b8aea570",
    "a896e39351622c2e138195780ba267811d7d162df0da0091126550f5de3b74ff",
)
_TIMEOUT_SECONDS = 15


@cache
def label_maps() -> Path:
    """The folder that holds 01.nii.gz to 15.nii.gz: among the evaluation scans, or else in the user's cache."""
    among_scans = DATA / "anatomy" / "heads"
    if among_scans.is_dir():
        return among_scans
    folder = platformdirs.user_cache_path("suscept") / "label-maps"
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    for number, checksum in enumerate(CHECKSUMS, start=1):
        source = f"{ADDRESS}/training_seg_{number:02}.nii.gz"
        name = f"{number:02}.nii.gz"
        try:
            pooch.retrieve(source, f"sha256:{checksum}", name, folder, downloader=downloader)
        except (OSError, ValueError) as error:
            cause = "its checksum is wrong" if "hash" in str(error) else "there is no connection, or no such file"
            sys.exit(f"{source} could not be fetched: {cause}. Save it as {folder / name}, and the others likewise.")
    return folder


if __name__ == "__main__":
    print(label_maps())
