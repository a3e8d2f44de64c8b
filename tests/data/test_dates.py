"""A date is never read as a count, and a wrong one is named."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import read

import bayesmsm as bm

DATES = pd.to_datetime(["2021-01-01", "2022-07-01"])
DAYS = 546
SINCE_1960 = (DATES - pd.Timestamp("1960-01-01")).days.to_numpy(float)
SPSS = (DATES - pd.Timestamp("1582-10-14")).total_seconds().to_numpy()
WRITE = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


def follow_up(source, time_unit="days", **options):
    histories = read(source, time_unit=time_unit, **options)
    return -bm.log_likelihood(bm.Model(["1 -> 2"]).at({"rate": 1}), histories)


def visits(times, **columns):
    return pd.DataFrame({"id": 1, "t": times, "s": 1, **columns})


def with_onset(source, **options):
    known = bm.Model(["1 -> 2"], covariates="step(onset)").at({"rate": 1, "hazard_ratio": 2})
    return -bm.log_likelihood(known, read(source, time_unit="days", **options))


@pytest.mark.parametrize(
    ("kind", "formats", "counts", "days"),
    [
        ("dta", "%td %tdDD/NN/CCYY %-tdMonth_dd,_CCYY %d %dD_m_Y", SINCE_1960, DAYS),
        ("dta", "%tc %tC %tcCCYY-NN-DD_HH:MM", SINCE_1960 * 86_400_000, DAYS),
        ("dta", "%tcHH:MM:SS %tchh:MM_am", [0, 43_200_000], 0.5),
        ("dta", "%tm %tmCCYY-NN", [732, 750], DAYS),
        ("dta", "%tq", [244, 250], DAYS),
        ("dta", "%th", [122, 125], DAYS),
        ("dta", "%tw", [3172, 3226], 365 + 14),
        ("dta", "%ty", [2021, 2022], 365),
        ("dta", "%tg %10.0g", [3, 5], 2),
        ("sav", "DATE11 ADATE8 EDATE10 JDATE7 SDATE10 QYR6 MOYR8 WKYR10 DATETIME20", SPSS, DAYS),
        ("sav", "YMDHMS19", SPSS, DAYS),
        ("sav", "TIME8 DTIME12 MTIME8", [0, 129_600], 1.5),
        ("sav", "F8.2 MONTH3 WKDAY3", [3, 5], 2),
        ("xpt", "DATE9. MONYY7. YYMMDDN8. DDMMYYS10. E8601DA. YYQ6. WORDDATE.", SINCE_1960, DAYS),
        ("xpt", "JULIAN7. YEAR4. NLDATE20. EURDFDE9. WEEKDATX. YYMMD7.", SINCE_1960, DAYS),
        ("xpt", "DATETIME22.3 E8601DT19. DTDATE9. DATEAMPM. NLDATM.", SINCE_1960 * 86_400, DAYS),
        ("xpt", "TIME8. HHMM5. E8601TM.", [0, 129_600], 1.5),
        ("xpt", "BEST12. COMMA8. DOLLAR8.", [3, 5], 2),
    ],
)
def test_display_formats(kind, formats, counts, days, tmp_path):
    found, path = {}, tmp_path / f"a.{kind}"
    for display in formats.split():
        WRITE[kind](visits(np.array(counts, float)), path, variable_format={"t": display})
        is_count = not isinstance(read(path, time_unit="days").to_frame()["t"].iloc[0], float)
        found[display] = follow_up(path, "hours") / 24 if is_count else follow_up(path)
        assert is_count == (days != 2), display
    assert found == pytest.approx(dict.fromkeys(formats.split(), days))


def test_statas_periods_where_their_counts_are_meant(tmp_path):
    table = visits([0.0, 1], year=2020.0)
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format={"year": "%ty"})
    assert read(tmp_path / "a.dta").to_frame()["year"].tolist() == [2020, 2020]
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format={"t": "%tm"})
    assert [follow_up(tmp_path / "a.dta", unit) for unit in (None, "months")] == pytest.approx(
        [1, 1]
    )
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format={"t": "%tbclinic"})
    with pytest.raises(bm.DataError, match="business calendar"):
        read(tmp_path / "a.dta")


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([20210101, 20220701], {}),
        (["20210101", "20220701"], {}),
        ([20210101.0, 20220701.0], {"date_format": "%Y%m%d"}),
        ([202101010900, 202207010900], {}),
        ([1012021, 1072022], {"date_format": "%d%m%Y"}),
        ([13012021, 13072022], {}),
        ([210101, 220701], {"date_format": "%y%m%d"}),
        ([202101, 202207], {"date_format": "%Y%m"}),
        (["2021-01", "2022-07"], {"date_format": "%Y-%m"}),
        (["2021-01-01", 20220701], {}),
    ],
)
def test_compact_dates_in_every_column(cells, options):
    assert follow_up(visits(cells), **options) == pytest.approx(DAYS)
    assert with_onset(visits(cells, onset=cells[0]), **options) == pytest.approx(2 * DAYS)
    row = pd.DataFrame({"a": cells[:1], "b": cells[1:], "e": 0})
    layout = bm.Histories.from_survival(
        row, start="a", time="b", event="e", time_unit="days", **options
    )
    assert np.ptp(layout.to_frame()["time"]).days == DAYS


def test_codes_that_resemble_dates_stay_codes():
    for codes in ([20210301, 20210302], [10132001, 10142001]):
        table = pd.concat([visits(DATES, site=code).assign(id=code) for code in codes])
        model = bm.Model(["1 -> 2"], covariates="C(site)")
        assert f"site={codes[1]}" in bm.prior_summary(model, read(table, time_unit="days")).index[1]
    with pytest.raises(bm.DataError, match="no other date settles it"):
        follow_up(visits(["01/02/2020", "01/06/2020"], record=10152003))
    with pytest.raises(bm.DataError, match="'onset' looks like dates"):
        with_onset(visits(DATES, onset=13042021))


def test_a_date_beside_times_with_a_zone_is_in_that_zone():
    row = pd.DataFrame({"a": [datetime.date(2020, 6, 1)], "e": 1})
    row["b"] = pd.Timestamp("2020-06-01 08:00", tz="Asia/Tokyo")
    data = bm.Histories.from_survival(row, start="a", time="b", event="e", time_unit="hours")
    assert bm.kaplan_meier(data).summary()["time"].max() == 8


def test_a_lost_leading_zero_does_not_move_a_date():
    assert follow_up(visits([1122019, 2122019]), date_format="%d%m%Y") == pytest.approx(1)


def test_a_compact_onset_beside_other_dates_and_in_a_profile():
    data = visits(DATES, onset=20210401)
    assert with_onset(data) == pytest.approx(90 + 2 * (DAYS - 90))
    model = bm.Model(["1 -> 2"], covariates="step(onset)")
    known = model.at({"rate": 0.001, "hazard_ratio": 2}, data=read(data, time_unit="days"))
    for person in [
        {"t": "2021-01-01", "onset": 20210401},
        {"t": "01/01/2021", "onset": "1 Apr 2021"},
    ]:
        alive = bm.survival(known, 100, population=pd.DataFrame([person]))
        assert alive.estimate.sel(from_state="1").item() == pytest.approx(np.exp(-0.11))
    with pytest.raises(bm.DataError, match="'onset' holds dates such as 20210401"):
        with_onset(visits([0, 500], onset=20210401))


@pytest.mark.parametrize(
    ("cells", "unit", "message"),
    [
        ([20210101, 20220701], None, "holds dates, so `time_unit`"),
        ([20210101, 20210301, 20211345], "days", r"row 2: '20211345'"),
        ([1022021, 1072022], "days", "date_format='%d%m%Y' or date_format='%m%d%Y'"),
        ([210101, 220701], "days", "looks like dates"),
        ([202101, 202207], "months", "looks like dates"),
        ([20210100, 20220799], "days", "day is not known"),
        ([44197, 44743], "months", "day numbers"),
        (["2021-01-01", "2021-02-01", "9999-12-31"], "days", r"row 2: '9999-12-31'"),
        (["1900-01-01", "2021-02-01"], "days", r"row 0: '1900-01-01'"),
        (["0202-01-01", "2021-02-01", "2021-03-01"], "days", r"row 0: '0202-01-01'"),
        ([datetime.date(2, 1, 1), datetime.date(2021, 2, 1)], "days", r"row 0: '0002-01-01'"),
    ],
)
def test_what_cannot_be_meant_is_named(cells, unit, message):
    with pytest.raises(bm.DataError, match=message):
        read(visits(cells), time_unit=unit)


def test_large_numbers_and_calendar_years_stay_numbers():
    assert follow_up(visits([10_000_000, 25_000_000]), "seconds") == pytest.approx(15e6)
    assert follow_up(visits([2001, 2005.5]), "years") == pytest.approx(4.5)


def test_a_mistyped_century_among_many_dates():
    dates = [*pd.date_range("2020-01-01", periods=60).astype(str), "2102-03-01"]
    with pytest.warns(bm.BayesMSMWarning, match=r"row 60: '2102-03-01'"):
        read(visits(dates), time_unit="days")


@pytest.mark.parametrize(("kind", "display"), [("dta", "%td"), ("xpt", "DATE9."), ("parquet", "")])
def test_a_wild_date_spoils_only_what_uses_it(kind, display, tmp_path):
    path, wild = tmp_path / f"a.{kind}", [SINCE_1960[0], 1e9, SINCE_1960[0]]
    table = visits([*SINCE_1960, SINCE_1960[1] + 1], onset=wild)
    if kind == "parquet":
        for name in ("t", "onset"):
            table[name] = np.datetime64("1960-01-01", "s") + table[name].to_numpy("timedelta64[D]")
        table.to_parquet(path)
    else:
        WRITE[kind](table, path, variable_format={"t": display, "onset": display})
    assert follow_up(path) == pytest.approx(DAYS + 1)
    with pytest.raises(bm.DataError, match=r"'onset' holds dates.*1 row \(row 1:"):
        with_onset(path)
    with pytest.raises(bm.DataError, match=r"'onset' holds dates.*1 row \(row 1:"):
        bm.Histories(path, subject="id", time="onset", state="s", time_unit="days")


def test_dates_that_could_not_be_read_are_no_category():
    data = read(visits(DATES, diagnosed=["01/02/2020", "03/04/2020"]), time_unit="days")
    with pytest.raises(bm.DataError, match="date_format"):
        bm.prior_summary(bm.Model(["1 -> 2"], covariates="diagnosed"), data)


def test_two_digit_years():
    def first_age(born, **options):
        table = visits(["20/01/05", "20/01/06"], born=born)
        data = read(table, time_unit="years", origin="born", date_format="%d/%m/%y", **options)
        return bm.kaplan_meier(data).summary()["time"].min()

    assert first_age("20/01/45") == pytest.approx(60)
    with pytest.warns(bm.BayesMSMWarning, match="a century earlier.*1925-01-20"):
        assert first_age("20/01/25") == pytest.approx(80)
    assert first_age("20/02/05") == pytest.approx(-31 / 365.25)  # seen before randomisation
    with pytest.warns(bm.BayesMSMWarning, match="century may be wrong"):
        first_age(pd.Timestamp("2025-01-20"))
    row = pd.DataFrame({"born": ["20/01/25"], "t": "20/01/05", "e": 1})
    with pytest.raises(bm.DataError, match="century may be wrong"):
        bm.Histories.from_survival(row, start="born", time="t", event="e", date_format="%d/%m/%y")
    aged = read(visits(["20/01/05", "20/01/06"], born="20/01/25"), time_unit="years")
    with pytest.raises(bm.DataError, match="century may be wrong"):
        bm.prior_summary(bm.Model(["1 -> 2"], covariates="born"), aged)


@pytest.mark.parametrize("options", [{}, {"date_format": "%d/%m/%Y"}])
def test_a_column_that_a_spreadsheet_half_converted(options, tmp_path):
    """Set to the month first, it made 4 March of 03/04/2020 and could make nothing of the rest."""

    def saved(*cells):
        visits(list(cells)).to_excel(tmp_path / "a.xlsx", index=False)
        return tmp_path / "a.xlsx"

    with pytest.raises(bm.DataError, match=r"day and month exchanged.*line 2"):
        follow_up(saved(datetime.date(2020, 3, 4), "25/04/2020"), **options)
    with pytest.warns(bm.BayesMSMWarning, match="day and month exchanged"):
        follow_up(saved(datetime.date(2020, 3, 4), "05/04/2020", "25/04/2020"), **options)
    assert follow_up(saved(datetime.date(2020, 4, 13), "25/04/2020"), **options) == pytest.approx(
        12
    )
    with pytest.raises(bm.DataError, match="line 3: '43946'"):
        follow_up(saved(datetime.date(2020, 4, 13), 43946), **options)


@pytest.mark.parametrize("cells", [["030115", "040714"], ["191215", "210613"]])
def test_six_digits_are_not_taken_for_a_count_from_a_file_or_as_text(cells, tmp_path):
    visits(cells).to_csv(tmp_path / "visits.csv", index=False)
    for source in (visits(cells), tmp_path / "visits.csv"):
        with pytest.raises(bm.DataError, match=f"looks like dates, as in {cells[0]}"):
            follow_up(source)
        assert follow_up(source, date_format="%y%m%d") == pytest.approx(DAYS)


def test_five_digits_with_no_leading_zero_are_a_count():
    assert follow_up(visits(["30115", "40714"])) == pytest.approx(10599)


def test_hours_and_minutes_are_named():
    for cell in ("02:30:00", "1 day, 2:00:00"):
        with pytest.raises(bm.DataError, match="hours and minutes, write each as one number"):
            follow_up(visits(["0", cell]))
