"""The shapes of real exports: each gives the right table, or says what is unclear."""

# ruff: noqa: E501

import numpy as np
import pandas as pd
import pytest

from substock import InputError

TWO_MONTHS = [[1, 2], [3, 4]]
SAME = {
    "year and month": "Year,Month,Item,Qty\n2023,1,tea,3\n2023,1,pie,4\n2022,1,tea,1\n2022,1,pie,2",
    "month names": "Jahr;Monat;tea;pie\n2023;März;3;4\n2022;Dez;1;2",
    "prefixed parts": "YEAR_ID,QTR_ID,MONTH_ID,tea,pie\n2023,1,1,3,4\n2022,1,1,1,2",
    "years under another name": "season,month,tea,pie\n2023,Jan,3,4\n2022,Jan,1,2",
    "year and week": "year,month,week,tea,pie\n2023,3,10,3,4\n2022,3,10,1,2",
    "year, month and day": "day,month,year,tea,pie\n1,2,2024,3,4\n2,1,2024,1,2",
    "week and weekday": "week,day,item,qty\n2,Mon,tea,3\n2,Mon,pie,4\n1,Mon,tea,1\n1,Mon,pie,2",
    "month and day": "month,day,item,qty\n2024-02,1,tea,3\n2024-02,1,pie,4\n2024-01,1,tea,1\n2024-01,1,pie,2",
    "quarters": "Year,Quarter,tea,pie\n2023,Q1,3,4\n2022,Q1,1,2",
    "an odd month": "date,item,qty\n2023-10,tea,3\n2023-9,tea,1\n2023-09,pie,2\n2023/10,pie,4",
    "French": "date;tea;pie\nlundi 1er juillet 2024;3;4\nsamedi 1 juin 2024;1;2",
    "Spanish": "fecha,tea,pie\n2 de agosto de 2024,3,4\n2 ene. 2024,1,2",
    "Italian, Dutch": "mese,tea,pie\nottobre 2024,3,4\nmrt 2024,1,2",
    "short months": "month,tea,pie\nJan-24,3,4\nDec-23,1,2",
    "across": "Item,2024-02-01,2024-01-01,Total\ntea,3,1,4\npie,4,2,6\nTotal,7,3,10",
    "across, with dots": "Artikel;01.2024;12.2023;Summe\ntea;3;1;4\npie;4;2;6",
    "across, summed": "Shop,Code,W1,W2\na,tea,1,1\nb,tea,0,2\na,pie,2,4",
    "across, numbered": "product,1,2,Mean\ntea,1,3,2\npie,2,4,3",
    "across, with figures": "Code,W0,W1,MIN,MAX,Scaled 0,Scaled 1\ntea,1,3,1,3,0,1\npie,2,4,2,4,0,1",
    "pivot": "Sum of qty,Date\nRow Labels,Jan,Feb,Grand Total\ntea,1,3,4\npie,2,4,6\nGrand Total,3,7,10",
    "pivot with years": ",2023,2023 Total,2024\nItem,Jan,,Jan\ntea,1,1,3\npie,2,2,4",
    "a month as a date": "month,item,qty\n2024-02-01,tea,3\n2024-02,pie,4\n2024-01,tea,1\nJan 2024,pie,2",
    "labels in any case": "week,item,qty\nWeek 1,tea,1\nweek 01,pie,2\nWeek 2,tea,3\nWEEK 2,pie,4",
    "quarters across": "item,Feb 2024,Mar 2024,Q1 2024\ntea,1,3,4\npie,2,4,6",
    "months among days": "item,2024-01-01,2024-01-08,Jan 2024\ntea,1,3,4\npie,2,4,6",
    "a month turned date": "item,2024-01,2024-02-01\ntea,1,3\npie,2,4",
    "quarters below": "month,tea,pie\nFeb,1,2\nMar,3,4\nQ1,4,6",
    "days without a year": "item,price,01-Jan,02-Jan\ntea,9,1,3\npie,9,2,4",
    "compact dates": "20240101,tea,1\n20240101,pie,2\n20240102,tea,3\n20240102,pie,4",
    "not parts of the date": "week,pay_day,tag,item,qty\n1,0,a,tea,1\n1,1,b,pie,2\n2,0,a,tea,3\n2,1,b,pie,4",
    "periods of the day": "year,month,period,item,qty\n2024,1,am,tea,1\n2024,1,pm,pie,2\n2024,2,am,tea,3\n2024,2,pm,pie,4",
    "no corner": ",2024-01,2024-02\ntea,1,3\npie,2,4",
    "no header": "tea,1,2024-01-01\npie,2,2024-01-01\ntea,3,2024-01-02\npie,4,2024-01-02",
    "unusual names": "Tag,Ware,Menge\n1.1.24,tea,1\n1.1.24,pie,2\n2.1.24,tea,3\n2.1.24,pie,4",
    "two candidates": "date,product,sku,qty\n2024-01-01,A,tea,1\n2024-01-01,B,pie,2\n2024-01-02,A,tea,3\n2024-01-02,B,pie,4",
    "a unit in the data": "Datum,Ware,Menge,Einheit\n1.1.24,tea,1,units\n1.1.24,pie,2,units\n2.1.24,tea,3,units\n2.1.24,pie,4,units",
    "means and maxima": "week,tea,pie\n1,1,2\n2,3,4\nAverage,2,3\nMax,3,4\nStd. dev.,1.4,1.4",
    "means below dates": "date,tea,pie\n2024-01-01,1,2\n2024-01-02,3,4\n\nMittelwert,2,3",
    "scaled rows": "id,tea,pie\nW1,1,2\nW2,3,4\nmin,1,2\nScaled 1,0,0\nScaled 2,1,1",
    "an unknown word for mean": "id,tea,pie\nW1,1,2\nW2,3,4\nKeskiarvo,2,3",
}  # fmt: skip


@pytest.mark.parametrize("shape", SAME)
def test_each_shape_gives_the_same_table(shape, demand):
    assert demand(SAME[shape]).values.tolist() == TWO_MONTHS


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (
            "shop,brand,week,moved,deal\n7,1,1,1,1\n7,2,1,2,0\n7,1,2,3,0\n7,2,2,4,0",
            {"quantity": "moved"},
        ),
        ("Tag,Nr,Menge\n1,1,1\n1,2,2\n2,1,3\n2,2,4", {}),
        ("t,product_id,qty\n2024-01-01,1,1\n2024-01-01,2,2\n2024-01-02,1,3\n2024-01-02,2,4", {}),
        ("1,2\n1,2\n3,4", {}),
        ("product,1,2\n1,1,3\n2,2,4", {}),
    ],
)
def test_numbered_products_are_not_taken_for_a_header(content, options, demand):
    assert demand(content, ["1", "2"], **options).values.tolist() == TWO_MONTHS


@pytest.mark.parametrize(
    ("content", "products", "message"),
    [
        ("a,b,week,qty\n1,2,1,5\n2,1,2,6", "12", "which of 'a' and 'b' holds the products"),
        ("date,item,price\n2024-01-01,a,3", "ab", "--quantity, or use --count-lines"),
        ("2024-01-01,a,3,9\n2024-01-02,b,3,9", "ab", "which of '3' and '4' is the"),
        ("2024-01-01,5,6\n2024-01-02,7,8", "ab", "no header"),
        ("date,item,qty\n2024-01-01,a,1\n2024-01-01,,1", "ab", "row 3.*empty.*--skip-unknown"),
        ("year,month,a,b\n2024,1,1,1\n2024,Jna,1,1", "ab", "row 3"),
        ("item,Jan,Feb,Jan\na,1,2,3", "ab", "'Jan': it is repeated"),
        ("item,2024-01-01,2024-02-30,2024-03-01\na,1,2,3", "ab", "'2024-02-30' is not a date"),
        ("item,W1,W2\na,1,\nb,1,2", "ab", "row 2, column 'W2'.*--empty zero"),
    ],
)
def test_an_unclear_shape_is_named(content, products, message, demand):
    with pytest.raises(InputError, match=message):
        demand(content, products)


@pytest.mark.parametrize("titles", ["Jan,Feb", "W1,W2", "1,2"])
def test_a_row_a_year_is_not_summed_with_the_others(titles, demand):
    assert list(demand(f"Item,Year,{titles}\ntea,2023,3,4\ntea,2022,1,2")["tea"]) == [1, 2, 3, 4]


def test_one_product_needs_no_name(demand):
    assert list(demand("date,qty\n2024-01-01,4\n2024-01-02,6", ["tea"])["tea"]) == [4, 6]


def test_a_named_month_still_takes_its_year(demand):
    assert demand(SAME["year and month"], date="Month").values.tolist() == TWO_MONTHS
    assert list(demand(SAME["year and month"], date="Year,Month").index) == ["2022-01", "2023-01"]


def test_months_that_come_round_without_a_year_are_noted(demand):
    table = demand("month,item,qty\nJan,tea,1\nFeb,tea,1\nJan,tea,1")
    assert "start again in row 4" in table.attrs["notes"]


def test_a_bare_mean_is_no_period_but_a_person_called_max_is_no_maximum(demand):
    assert len(demand("tea,pie\n1,2\n2,2\n4,3\n2.33,2.33\n4,3")) == 3
    assert len(demand("clerk,tea,pie\nAnn,1,2\nMax,2,2\nAnn,4,3\nMax,5,5")) == 4


def test_lines_can_be_counted_and_need_no_product(demand):
    lines = (
        "time,item\n2024-01-01 9:10,tea\n2024-01-01 9:11,tea\n2024-01-02 8:00,\n2024-01-03 8:00,pie"
    )
    table = demand(lines, count_lines=True, skip_unknown=True)
    assert table.values.tolist() == [[2, 0], [0, 0], [0, 1]]
    assert (
        table.attrs["read"] == "Read 3 days, from 2024-01-01 to 2024-01-03, in 4 lines; 1 left out."
    )


LINES = """date,time,shop,status,paid,closed,item,qty
2024-01-31,9:30,01,Sent,"1,5",no,tea,1
2024-02-01,14:00,1,Cancelled,20,no,tea,2
2024-02-02,1:15 PM,2,sent,,yes,tea,4
"""


@pytest.mark.parametrize(
    ("where", "total"),
    [
        ("status!=Cancelled", 5),
        ("Status = 'SENT'", 5),
        ("shop=01", 1),
        (["shop=1", "shop=2"], 6),
        (["shop!=01", "qty<4"], 2),
        ("paid>1.5", 2),
        ("paid<=1.5", 1),
        ("paid!=", 3),
        ("closed=0", 3),
        ("date>2024-01", 6),
        ("date=2024-02", 6),
        ("date<2 Feb 2024", 3),
    ],
)
def test_where(where, total, demand):
    assert demand(LINES, where=where)["tea"].sum() == total


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "status"}, "not like"),
        ({"where": "staus=x"}, "did you mean 'status'"),
        ({"where": "status=Lost"}, "no row meets"),
        ({"where": "status>3"}, "row 2, column 'status': 'Sent' cannot be compared"),
        ({"where": "status>a"}, "needs a number"),
        ({"where": 3}, "--where must be text"),
        ({"by": ["shop", "Shop"]}, "repeated"),
        ({"skip_unknown": "no"}, "True or False"),
        ({"period": "weekly"}, "--period must be"),
        ({"count_lines": True, "quantity": "qty"}, "only one of"),
        ({"since": "soon"}, "--since: 'soon' is not a date"),
        ({"since": "2025"}, "runs from 2024-01-31 to 2024-02-02"),
        ({"encoding": 5}, "--encoding"),
        ({"quantity": ["qty"]}, "one column"),
    ],
)
def test_a_slip_in_the_options_is_named(options, message, demand):
    with pytest.raises(InputError, match=message):
        demand(LINES, **options)


def test_a_value_that_matches_nothing_is_noted(demand):
    assert "did you mean 'Cancelled'" in demand(LINES, where="status!=Canceled").attrs["notes"]


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (LINES, "--where 'status!=Cancelled'"),
        (LINES, "--where 'closed!=yes'"),
        ("date,is_cancelled,tea,pie\n2024-01-01,0,1,1\n2024-01-02,1,1,1", "'is_cancelled!=1'"),
        ("date,item,qty,In stock\n2024-01-01,tea,1,True", "--available 'In stock'"),
        ("time,tea,pie\n2024-01-01 08:00,1,1\n2024-01-01 09:00,1,1", "--period day"),
        ("date,item,qty\n2024-01-01,tea,1\n2024-01-04,pie,1", "2 of 4 days.*--idle-periods"),
        ("week,tea,pie\n" + "".join(f"{n},5,{n // 7}\n" for n in range(1, 13)), "--since 7"),
        ("case,probability,tea,pie\nlow,0.9,1,1\nhigh,0.1,5,5", "--weights 'probability'"),
    ],
)
def test_a_note_names_the_option(content, option, demand):
    assert pd.Series([demand(content).attrs["notes"]]).str.contains(option).all()


def test_a_plain_history_of_slow_movers_draws_no_note(demand):
    days = pd.date_range("2024-01-01", periods=200, name="date")
    sales = np.random.default_rng(3).poisson(0.1, (200, 2))
    assert not demand(pd.DataFrame(sales, days, ["tea", "pie"]).to_csv()).attrs["notes"]


def test_weights_follow_their_scenarios(demand):
    wide = "scenario,p,tea,pie\n2,25%,3,4\n1,75%,1,2"
    long = "scenario,item,qty,p\n2,tea,3,.25\n1,tea,1,.75\n1,pie,2,.75\n2,pie,4,.25"
    for content in (wide, long):
        assert demand(content, weights="p").values.tolist() == [[1, 2, 0.75], [3, 4, 0.25]]
    with pytest.raises(InputError, match="row 5.*another weight"):
        demand(long[:-2] + "5", weights="p")
