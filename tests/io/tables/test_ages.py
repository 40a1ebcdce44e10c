"""Ages count backwards, whatever their heading, and other numbers do not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xret import XretError, XretWarning

VALUES = np.round(np.random.default_rng(4).normal(size=30), 2)
# Small enough to pass for years CE.
NUMBERS = 1500 + 10 * np.arange(30)


def table(head, times=NUMBERS, separator=","):
    return head + "".join(f"{t}{separator}{v}\n" for t, v in zip(times, VALUES, strict=True))


def check_oldest_first(ds, ages=NUMBERS):
    assert_array_equal(ds.time, ages[::-1])
    assert_array_equal(ds.to_dataarray(), [VALUES[::-1]])


def check_years(ds):
    assert_array_equal(ds.time.dt.year, NUMBERS)
    assert_array_equal(ds.to_dataarray(), [VALUES])


HEADINGS = {
    "age_calBP": "years BP",
    "Age (yr B.P.)": "years BP",
    "yearsBP": "years BP",
    "ybp": "years BP",
    "Years before 1950": "years BP",
    "Time (years ago)": "years BP",
    "Age [yr b2k]": "years b2k",
    "age_calkaBP": "ka BP",
    "Time (ka)": "ka BP",
    "kya": "ka BP",
    "Age (Ma)": "Ma BP",
    "years before 1989": "years before 1989",
    "Year BC": "years BC",
    "GasAge": None,
    "EDC3age": None,
    "Alter": None,
}


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("separator", [",", "   "])
def test_headings_of_ages(read, heading, separator):
    ds = read(table(f"{heading}{separator}x\n", separator=separator))
    check_oldest_first(ds)
    assert heading in ds.time.long_name
    assert ds.time.attrs.get("units") == HEADINGS[heading]
    assert "old to young" in ds.time.attrs["xret_inferred"]


@pytest.mark.parametrize("heading", ["Age (yr BP)", "ybp", "Alter", "Year BC"])
def test_the_link_points_from_old_to_young(read, heading):
    x, y = np.random.default_rng(0).normal(size=(2, 300))
    for i in range(1, 300):
        x[i] += 0.7 * x[i - 1]
        y[i] += 0.5 * y[i - 1] + 0.8 * x[i - 1]
    rows = [f"{1299 - i},{x[i]:.3f},{y[i]:.3f}\n" for i in reversed(range(300))]
    p = read(f"{heading},x,y\n" + "".join(rows)).ret.transfer(method="linear").pvalue
    assert p.sel(source="x", target="y") < 1e-6 < 0.01 < p.sel(source="y", target="x")


@pytest.mark.parametrize(
    "head", ["Year,x\n(BP),(K)\n", "Year,x\nbefore 1950,\n", "Age,x\nyears,K\n", "Gas,\nage,x\n"]
)
def test_an_age_over_two_lines(read, head):
    check_oldest_first(read(table(head)))


@pytest.mark.parametrize(
    "head",
    [
        "age_CE,x\n",
        "Age [a AD/CE],x\n",
        "Age,x\n(yr AD),K\n",
        "Ice age data, second version\nyear,x\n",
        "Holocene age model,\nyear,x\n",
        "# From 2000 yr BP on\n# Time unit: CE\n## age_calBP,not in this file\nyear,x\n",
    ],
)
def test_years_stay_years(read, head):
    check_years(read(table(head)))


def test_a_series_may_be_called_age(read):
    ds = read("year,ice age,BP\n1990,2.5,1001\n1991,3.5,1015\n1992,1.5,1003\n")
    assert list(ds) == ["ice age", "BP"]
    ds = read("visit,age,T_MA,Ago\n1990-01,2.5,1,4\n1990-02,3.5,2,5\n")
    assert (list(ds.time.dt.month), list(ds)) == ([1, 2], ["T_MA", "Ago"])


def test_where_the_past_is_negative_the_lowest_comes_first(read):
    ds = read(table("time (ka),x\n", np.arange(-29, 1)))
    assert_array_equal(ds.x, VALUES)


@pytest.mark.parametrize(
    ("head", "name"),
    [("# Time unit: cal yr BP\nyear,x\n", "year"), ("# First the age and then x\n", "1")],
)
def test_where_only_the_prose_speaks_of_ages_the_user_decides(read, head, name):
    with pytest.raises(XretError, match=rf"may be ages.*time='{name} \[years BP\]'"):
        read(table(head))
    check_oldest_first(read(table(head), time=f"{name} [years BP]"))
    check_years(read(table(head), time=f"{name} [CE]"))


@pytest.mark.parametrize("heading", ["Time (kyr)", "GICC05"])
def test_an_unclear_heading_counts_forwards_aloud(read, heading):
    with pytest.warns(XretWarning, match=r"counting forwards.*\[age\]"):
        assert_array_equal(read(table(f"{heading},x\n")).x, VALUES)
    check_oldest_first(read(table(f"{heading},x\n"), time=f"{heading.split()[0]} [age]"))


def test_a_depth_is_no_year(read):
    text = table("Depth [m],x\n")
    with pytest.raises(XretError, match=r"begins 'Depth \[m\],x'.*time="):
        read(text)
    for time in ("depth", "Depth [m]"):
        with pytest.raises(XretError, match="older further down"):
            read(text, time=time)
    check_oldest_first(read(text, time="Depth [age]"))


def test_of_two_ages_the_user_chooses(read):
    rows = (f"{i}\t{a + 900 + i * i}\t{a}\t{VALUES[i]}\n" for i, a in enumerate(10 * NUMBERS))
    text = "Depth\tIce age [yr]\tGas age [yr]\tCO2\n" + "".join(rows)
    with pytest.raises(XretError, match=r"two ages.*time='Gas age \[yr\]'"):
        read(text)
    for time in ("Gas age [yr]", "gas age", 3):
        check_oldest_first(read(text, time=time), 10 * NUMBERS)


def test_one_age_from_two_origins_needs_no_choice(read):
    check_oldest_first(read(table("age_BP,age_b2k,x\n", [f"{a},{a + 50}" for a in NUMBERS])))


def test_the_marks_in_ages_are_those_of_the_table(read):
    check_oldest_first(read(table("age,x\n", [f'"{age:,}"' for age in NUMBERS])))
    text = table("age;x\n", [f"{age / 1000:.3f}" for age in NUMBERS], ";").replace(".", ",")
    check_oldest_first(read(text), NUMBERS / 1000)


def test_pangaea_core(read):
    head = (
        "/* DATA DESCRIPTION:\nCitation:\tA team (2011): A core\n\t1990\t12\t7\t1\t2\t3\n*/\n"
        "Event\tDate/Time\tLatitude\tDepth sed [m]\tAge [ka BP]\tδ18O [‰]\n"
    )
    leading = [f"C1\t1998-03-01\t-5.1\t{i**1.1:.2f}\t{i / 2}" for i in range(30)]
    ds = read(table(head, leading, "\t"))
    check_oldest_first(ds, np.arange(30) / 2)
    assert ds["δ18O"].units == "‰"
