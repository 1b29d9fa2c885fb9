import pytest

from suscept import InputError
from suscept.io.names import read_names
from suscept.io.tables import csv_bytes

NAMES = {1: "Noyau caudé", 12: "Left putamen"}
SPELLINGS = {
    "plain": "1,Noyau caudé\n12,Left putamen\n",
    "titled": "My ROIs;;\n\nIndex;Name;Colour\n1;Noyau caudé;red\n;;\n12,0;Left putamen;blue\n",
    "BIDS": "index\tname\tabbreviation\n1\tNoyau caudé\tNC\n12\tLeft putamen\tLP\n",
    "name first": 'NAME,LABEL\n"Noyau caudé",1\n"Left putamen",12\n',
    "look-up table": "# No. Name R G B A\n  1  Noyau caudé  1 2 3 0\n12   Left putamen 236 13 176 0\n",
    "Slicer CSV": '"LabelValue","Name","Color_R"\n1,"Noyau caudé",3\n12,"Left putamen",4\n',
    "ITK-SNAP": '  1 255 0 0 1 1 1 "Noyau caudé"\n 12 0 255 0 1 1 1 "Left putamen"\n',
    "JSON": '{"1": "Noyau caudé", "12": "Left putamen"}',
    "JSON by name": '{"Noyau caudé": 1, "Left putamen": 12}',
    "JSON rows": '[{"id": 1, "name": "Noyau caudé"}, {"id": 12, "name": "Left putamen"}]',
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", SPELLINGS)
def test_tables_of_names_as_people_save_them(tmp_path, kind, encoding):
    (tmp_path / "names.txt").write_bytes(SPELLINGS[kind].replace("\n", "\r\n").encode(encoding))
    assert read_names(tmp_path / "names.txt") == NAMES


@pytest.mark.parametrize(
    ("text", "phrase"), [("1,a\n1,b\n", "twice"), ("just words\n", "no label"), ("1,a\n2\n3,c\n", "without both")]
)
def test_a_doubtful_table_is_refused(tmp_path, text, phrase):
    (tmp_path / "names.csv").write_text(text)
    with pytest.raises(InputError, match=phrase):
        read_names(tmp_path / "names.csv")


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers():
    rows = [{"name": name, "mean": -0.5} for name in ("=1+1", "+a", "-a", "@a")]
    assert csv_bytes(rows).decode().split()[1:] == ["'=1+1,-0.5", "'+a,-0.5", "'-a,-0.5", "'@a,-0.5"]


@pytest.mark.parametrize("data", ["1,Скорлупа".encode("cp1251"), "1,壳核".encode("gbk"), "1,é".encode() + b"\xeb"])
def test_a_code_page_that_cannot_be_told_is_refused(tmp_path, data):
    (tmp_path / "names.csv").write_bytes(data)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_names(tmp_path / "names.csv")
