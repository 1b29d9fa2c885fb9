"""When to use each method, and how accurate it was measured to be. A test holds the figures to docs/benchmarks."""

from dataclasses import dataclass

from suscept.methods import DEFAULTS, Method
from suscept.scene.i18n import tr as _

RECOMMENDED = _("Recommended")
CLASSICAL = _("Classical")
FROM_PAPERS = _("From the papers")
GROUPS = (RECOMMENDED, CLASSICAL, FROM_PAPERS)

# A method that loses more than a tenth of the nuclei's value says so in the list.
_LOW_NUCLEI = 0.9


@dataclass(frozen=True)
class MethodNote:
    """One line on when to use a method, with its figures if it has been measured.

    Attributes:
        error: For EPI, the shift's RMS error in voxels on simulated-still. For QSM, NRMSE on the 2016 challenge.
        nuclei: The share of the iron-rich nuclei's value that is kept on that challenge.
    """

    use: str
    error: float | None = None
    nuclei: float | None = None
    is_recommended: bool = False

    @property
    def reads_low(self) -> bool:
        return self.nuclei is not None and self.nuclei < _LOW_NUCLEI

    @property
    def brief(self) -> str:
        """The figures in a few words, for the list."""
        if self.error is None:
            return ""
        if self.nuclei is None:
            return _("error {voxels:.2f} voxel").format(voxels=self.error)
        text = _("error {percent:.0f} %, reads nuclei low") if self.reads_low else _("error {percent:.0f} %")
        return text.format(percent=self.error)

    @property
    def accuracy(self) -> str:
        """The figures as a sentence, with what they were measured on."""
        if self.error is None:
            return ""
        if self.nuclei is None:
            return _("It finds a simulated pair's shift to {voxels:.2f} voxel.").format(voxels=self.error)
        error = _("Its error on the 2016 challenge's brain is {percent:.0f} %.").format(percent=self.error)
        if self.reads_low:
            return error + _(" It reads nuclei {percent:.0f} % low.").format(percent=100 * (1 - self.nuclei))
        return error + _(" Nuclei keep {percent:.0f} % of their value.").format(percent=100 * self.nuclei)


NOTES = {
    "epi": {
        "variational": MethodNote(_("For any pair, also where the head moved."), 0.103),
        "line": MethodNote(_("For a quick look, and for teaching."), 0.381),
        "ts-net": MethodNote(_("To try Duong's network, with a 3D displacement and a T1."), 0.220),
        "s-net": MethodNote(_("To try its forerunner, which shifts along one axis."), 0.371),
        "unsupervised": MethodNote(_("To see what Legouhy's network learns from images alone."), 0.438),
        "supervised": MethodNote(_("To see what Legouhy's network learns from reference fields alone."), 0.245),
        "semi-supervised": MethodNote(_("To try Legouhy's network, which learns from both."), 0.228),
    },
    "qsm": {
        "hybrid": MethodNote(_("For any scan, also with bleeds, and outside the brain."), 55.3, 0.91),
        "dipole-net": MethodNote(_("For a brain, when the least error is worth a wait."), 52.5, 0.91, True),
        "tv": MethodNote(_("For sharp edges and few streaks, if flat tissue will do."), 62.8, 0.89),
        "l2": MethodNote(_("For a quick, smooth look."), 62.3, 0.81),
        "tkd": MethodNote(_("For teaching, and to match older studies. It streaks."), 86.5, 0.88),
        "cosmos": MethodNote(_("For a reference, from three or more head orientations.")),
        "sti": MethodNote(_("For anisotropy, from six or more head orientations.")),
        "net-3d": MethodNote(_("To try the 3D network of Fiscone's thesis."), 61.1, 0.93),
        "xyz-net": MethodNote(_("To try Fiscone's 2D network, averaged over three planes."), 64.0, 0.84),
        "x-net": MethodNote(_("To see that network on sagittal slices alone."), 77.8, 0.94),
        "y-net": MethodNote(_("To see that network on coronal slices alone."), 75.4, 0.96),
        "z-net": MethodNote(_("To see why that network fails on axial slices."), 91.2, 0.63),
    },
}


def note_on(method: Method) -> MethodNote:
    """A method that has none is described in its own words."""
    return NOTES.get(method.kind, {}).get(method.name, MethodNote(method.description))


def group_of(method: Method) -> str:
    """One of `GROUPS`."""
    if method.name == DEFAULTS[method.kind] or note_on(method).is_recommended:
        return RECOMMENDED
    return FROM_PAPERS if method.pretrained else CLASSICAL
