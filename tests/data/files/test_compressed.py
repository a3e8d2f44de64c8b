"""What a compressed file may not hold. `test_every_reader.py` reads those that hold text."""

import zipfile

import pandas as pd
import pytest
from support import read

import bayesmsm as bm

TABLE = pd.DataFrame({"id": 1, "t": range(200), "s": 1})


@pytest.mark.parametrize("file", ["visits.dta.gz", "visits.dta.zip", "visits.dta.xz"])
def test_a_binary_file_must_be_unpacked(file, tmp_path):
    TABLE.to_stata(tmp_path / file)
    with pytest.raises(bm.DataError, match="holds Stata data, compressed"):
        read(tmp_path / file)


def test_an_archive_of_several_files_names_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for name in ("visits.csv", "deaths.csv"):
            archive.writestr(name, TABLE.to_csv())
    with pytest.raises(bm.DataError, match=r"holds 'visits\.csv'.*'deaths\.csv'"):
        read(tmp_path / "both.zip")


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip"])
def test_damage_is_refused_and_never_read_in_part(ending, tmp_path):
    path = tmp_path / f"visits.csv.{ending}"
    TABLE.to_csv(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + bytes(20) + whole[middle + 20 :]):
        path.write_bytes(damaged)
        with pytest.raises(bm.DataError, match=r"cannot be (read|unpacked)"):
            read(path)
