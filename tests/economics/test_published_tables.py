"""Life tables in the layouts of their publishers, with made-up numbers; and digitisers' exports."""

import numpy as np
import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._public import contents

RATES = np.array([0.005, 0.0003, 0.01, 0.5])
CHANCES = -np.expm1(-RATES)


def hazards(table, ages):
    """The death rate in the year from each age."""
    return [np.diff(contents(table).cumulative(np.array([age, age + 1.0]))).item() for age in ages]


def sheet(path, **grids):
    with pd.ExcelWriter(path) as book:
        for name, rows in grids.items():
            pd.DataFrame(map(pd.Series, rows)).to_excel(
                book, sheet_name=name, index=False, header=False
            )
    return path


def test_the_human_mortality_database(tmp_path):
    title = "Utopia, Life tables (period 5x1), Total\tLast modified: 05 Jun 2023;  Protocol: v6\n\n"
    ages = ["0", "1-4", "5-109", "110+"]
    lines = [
        f"  {year}   {age:>8}   {rate * (year - 2018):.5f}  0.1  0.50  1000  10  990  7000  7.1"
        for year in (2019, 2020)
        for age, rate in zip(ages, RATES, strict=True)
    ]
    path = tmp_path / "bltper_5x1.txt"
    path.write_text(title + "  Year  Age  mx  qx  ax  lx  dx  Lx  Tx  ex\n" + "\n".join(lines))
    table = bm.LifeTable(path, where={"year": 2019})
    np.testing.assert_allclose(hazards(table, [0, 4, 109, 150]), RATES)
    assert "ages 0 to 110 and over" in repr(table)
    with pytest.raises(bm.DataError, match=r"where=\{'Year': '2020'\}"):
        bm.LifeTable(path)
    rows = "2019 0 0.004 0.006\n2019 1-107 0.01 0.02\n2019 108 0.9 6.0\n2019 109+ 1.1 .\n"
    path.write_text(title + "Year Age Female Male\n" + rows)
    males = bm.LifeTable(path, rate="male")
    np.testing.assert_allclose(hazards(males, [0, 108]), [0.006, 6])
    assert "ages 0 to 109." in repr(males)
    with pytest.raises(bm.DataError, match=r"`rate`.*'Female', 'Male'"):
        bm.LifeTable(path)


@pytest.mark.parametrize("corner", [("Age (years)", None), (None, "Age"), (None, None)])
def test_the_cdc(corner, tmp_path):
    ages = ["0–1", "1–2", "2–100", "100 and over"]
    chances = [*CHANCES[:2], -np.expm1(-98 * RATES[2]), 1]
    rows = [
        ["Table 1. Life table for the total population: Utopia, 2021"],
        [corner[0], "Probability of dying between ages x and x + 1", "Number surviving", "Expect."],
        [corner[1], "qx", "lx", "ex"],
        *([age, chance, 99455.4, 2] for age, chance in zip(ages, chances, strict=True)),
        ["SOURCE: National Center, National Vital Statistics System, Mortality."],
    ]
    path = sheet(tmp_path / "Table01.xlsx", Table=rows)
    for options in [{}, {"probability": "qx"}]:
        np.testing.assert_allclose(hazards(bm.LifeTable(path, **options), [0, 1, 99, 120]), RATES)


def test_chances_given_as_rates():
    with pytest.warns(bm.BayesMSMWarning, match="named as chances"):
        bm.LifeTable(pd.DataFrame({"age": [0, 1], "qx": 0.01}), rate="qx")


@pytest.mark.parametrize("is_recent", [True, False])
def test_the_ons(is_recent, tmp_path):
    rates, names = RATES.clip(max=0.02), ["mx", "qx", "lx"]
    rows = [["National Life Tables, Utopia, based on data for the years 2020-2022"], []]
    if is_recent:
        rows += [["Males", *[None] * 4, "Females"], ["age", *names, None, "age", *names]]
    else:
        rows += [["Age", "Males", *[None] * 4, "Females"], ["x", *names, None, None, *names]]
    for age, rate in enumerate(rates):
        males, females = [2 * rate, -np.expm1(-2 * rate), 1e5], [rate, -np.expm1(-rate), 1e5]
        rows.append([age, *males, None, age if is_recent else None, *females])
    sheets = {"Contents": [["Tables"]], "2020-2022": rows, "2019-2021": rows}
    path = sheet(tmp_path / "nlt.xlsx", **sheets)
    with pytest.raises(bm.DataError, match="Name one with `sheet`"):
        bm.LifeTable(path)
    with pytest.raises(bm.DataError, match="'Males mx', 'Females mx'"):
        bm.LifeTable(path, sheet="2020-2022")
    for options, factor in [({"rate": "females mx"}, 1), ({"probability": "Males qx"}, 2)]:
        table = bm.LifeTable(path, sheet="2020-2022", **options)
        np.testing.assert_allclose(hazards(table, range(4)), factor * rates)


def test_an_index_is_not_the_ages(tmp_path):
    pd.DataFrame({"years": [60, 65], "mx": 0.01}).to_csv(tmp_path / "a.csv")
    with pytest.raises(bm.DataError, match="no column 'age'"):
        bm.LifeTable(tmp_path / "a.csv")


def banded(*ages):
    return bm.LifeTable(pd.DataFrame({"age": ages, "mortality_rate": 0.01}))


def test_age_bands():
    for ages, span in [
        (["<1 year", "1-4 years", "5 to 9 years"], "0 to 10."),
        (["<1", "1-4"], "0 to 5."),
        (["0-1", "1-5", "5-10"], "0 to 10."),
        (["Under 1", "1", "≥2"], "0 to 2 and over"),
        (["85 years and older", "80-84"], "80 to 85 and over"),
    ]:
        assert span in repr(banded(*ages))
    with pytest.raises(bm.DataError, match=r"join up.*'1-4'"):
        banded("0", "1-4", "10-14")
    with pytest.raises(bm.DataError, match=r"join up.*'5\+'"):
        banded("0", "5+", "10")
    with pytest.raises(bm.DataError, match=r"2024-01-04.*made a date of a band"):
        banded("0", pd.Timestamp("2024-01-04"))


@pytest.mark.parametrize(
    "text",
    [
        "0, 1\n3, 0.85\n6.5, 0.7\n",
        "0; 1\n3; 0,85\n6,5; 0,7\n",
        "Figure 2A\n\n0\t100\n3\t85\n6.5\t70\n",
        "x,Curve1\n0,1\n3,0.85\n6.5,0.7\n",
        "0.0E+00 1.0E+00\n3.0E+00 8.5E-01\n6.5E+00 7.0E-01\n",
    ],
)
def test_a_digitisers_export(text, tmp_path):
    (tmp_path / "curve.csv").write_text(text)
    (tmp_path / "risk.csv").write_text("0,100\n7,70\n")
    data = bm.reconstruct(tmp_path / "curve.csv", tmp_path / "risk.csv")
    np.testing.assert_allclose(bm.kaplan_meier(data).at([3, 6.5])["estimate"], [0.85, 0.7])
    assert any("risk.csv has no header" in note for note in data.notes)


def test_a_file_beside_a_table_in_another_unit(tmp_path):
    (tmp_path / "curve.csv").write_text("90;0,85\n180;0,7\n")
    risk = pd.DataFrame({"time": [0, 3], "n_risk": [100, 85]})
    with pytest.warns(bm.BayesMSMWarning, match="one unit of time"):
        bm.reconstruct(tmp_path / "curve.csv", risk, separator=";")


def test_arms_in_another_letter_case():
    curve = pd.DataFrame({"arm": ["New", "Old"], "time": 3, "survival": [0.8, 0.6]})
    risk = pd.DataFrame({"arm": ["OLD", "new"], "time": 0, "n_risk": 10})
    data = bm.reconstruct(curve, risk, arm="arm", events={"NEW": 2, "old": 4})
    assert data.to_frame().query("state == 'dead'")["arm"].tolist() == ["New"] * 2 + ["Old"] * 4
