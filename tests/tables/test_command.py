"""What the command makes of its files: groups, the table as understood, and order's inputs."""

import click
import numpy as np
import pandas as pd
import pytest

from substock import InputError, read_problem

SHOPS = "shop,product,cost,price,on hand\nhill,tea,1,3,9\nhill,pie,2,5,0\ndale,tea,1,4,2\n"
SALES = "date,shop,item,qty\n2024-01-01,Hill,tea,1\n2024-01-01,Hill,pie,2\n2024-01-02,dale,tea,3\n"
DAYS = pd.date_range("2024-01-01", periods=21, name="date")


def test_each_group_has_its_own_products_pairs_and_limits(command, file):
    file(SHOPS, "p.csv"), file(SALES, "s.csv"), file("wanted,given\ntea,pie", "w.csv")
    file("limit,max,tea,pie\nroom,50,1,1\noven,20,0,1", "l.csv")
    options = ["--by", "shop", "--substitutions", "w.csv", "--limits", "l.csv"]
    groups, failures, _ = command("solve", "p.csv", "s.csv", *options)
    hill, dale = groups["Hill"].problem, groups["dale"].problem
    assert (len(hill.substitutions), len(dale.substitutions), failures) == (1, 0, {})
    assert dale.products[["price", "on_hand"]].values.tolist() == [[4, 2]]
    assert (list(hill.limits["max"]), list(dale.limits["max"])) == ([50, 20], [50])
    assert groups["dale"].demand.values.tolist() == [[3]]


def test_a_group_that_the_products_do_not_cover_fails_alone(command, file):
    file(SHOPS, "p.csv"), file(SALES + "2024-01-02,dale,pie,1\n2024-01-02,new,tea,1", "s.csv")
    groups, failures, _ = command("solve", "p.csv", "s.csv", "--by", "shop")
    assert list(groups) == ["Hill"]
    assert "demand for 'pie'" in failures["dale"] and "no row for this group" in failures["new"]


def test_two_columns_can_name_a_product_and_one_shop_can_be_chosen(command, file):
    file(SHOPS, "p.csv"), file(SALES.replace("item", "product"), "s.csv")
    with pytest.raises(InputError, match="use --by 'shop'.*--product 'shop,product'"):
        command("solve", "p.csv", "s.csv")
    demand = command("solve", "p.csv", "s.csv", "--product", "shop,product")[0][""].demand
    assert demand.sum().to_dict() == {"hill/tea": 1, "hill/pie": 2, "dale/tea": 3}
    groups = command("solve", "p.csv", "s.csv", "--by", "shop", "--by", "product")[0]
    assert groups["Hill, pie"].demand.values.tolist() == [[2]]
    group = command("solve", "p.csv", "s.csv", "--where", "shop=dale")[0][""]
    assert group.problem.products.equals(read_problem("p.csv", where="shop=dale").products)


def test_each_group_is_scored_on_its_own_stock(command, file):
    file(SHOPS, "p.csv"), file(SALES, "s.csv")
    file("shop,product,order\nhill,tea,1\nhill,pie,1\ndale,tea,1", "o.csv")
    groups = command("evaluate", "p.csv", "s.csv", "o.csv", "--by", "shop", "--by", "weekday")[0]
    stocks = {name: group.stock.tolist() for name, group in groups.items()}
    assert stocks == {"Hill, Monday": [10, 1], "dale, Tuesday": [3]}


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_the_saved_demand_reads_back(name, command, file):
    file(SALES, "s.csv")
    first = command("solve", "p.csv", "s.csv", "--by", "shop", "--save-demand", name)[0]
    second = command("solve", "p.csv", name, "--by", "shop")[0]
    assert all(first[shop].demand.equals(second[shop].demand) for shop in ("Hill", "dale"))
    with pytest.raises(InputError, match="that is the input"):
        command("solve", "p.csv", "s.csv", "--save-demand", "s.csv")


def test_probabilities_weigh_the_scenarios(command, file):
    file("case,probability,tea,pie\nlow,0.9,1,1\nhigh,0.1,5,5", "s.csv")
    assert command("solve", "p.csv", "s.csv")[0][""].weights.tolist() == [0.9, 0.1]


def test_terms_and_assumed_columns(file):
    path = file("product,price,Min fill rate,order multiple,min order,order cost\na,2,95%,6,,9")
    products = read_problem(path, assume={"cost": 1}).products.iloc[0]
    assert products[["cost", "min_fill_rate", "order_multiple"]].tolist() == [1, 0.95, 6]
    assert np.isnan(products["min_order"])
    percent = file("product,cost,price,min fill rate (%)\na,1,2,90")
    assert read_problem(percent).products["min_fill_rate"].item() == 0.9
    for cells, message in (("1,2,90", "write 95% or 0.95"), ("5%,2,", "'5%' is not a number")):
        with pytest.raises(InputError, match=message):
            read_problem(file(f"product,cost,price,min_fill_rate\na,{cells}"))


def test_a_row_that_uses_no_product_is_not_passed_over(command, file):
    with pytest.raises(InputError, match="row 2.*no product uses any of 'budget'"):
        read_problem("p.csv", limits=file("limit,max\nbudget,9"))
    with pytest.warns(UserWarning, match="row 2 takes no product"):
        read_problem("p.csv", recipes=file("wanted,cost,pie\ntea,1,0"))


def order(command, *options):
    return command("order", "p.csv", "s.csv", *options)[0]


@pytest.fixture
def sales(file):
    """Two weeks of lines, with the shelf and features, and a third week with no quantities."""
    lines = pd.concat(
        pd.DataFrame({"item": item, "qty": 2.0, "shelf": 5.0, "price": price}, DAYS)
        for item, price in (("tea", 3), ("pie", 4))
    )
    lines.loc[DAYS[14:], ["qty", "shelf"]] = np.nan
    lines.iloc[8, 2] = 2
    file(lines.assign(event=np.where(lines.index.day == 16, "fair", "")).to_csv(), "s.csv")


@pytest.mark.usefixtures("sales")
def test_columns_of_the_sales_give_shelves_and_features(command):
    group = order(command, "--available", "shelf", "--features", "price,event")[""]
    assert len(group.demand) == 14 and group.available["tea"].tolist() == [5] * 8 + [2] + [5] * 5
    assert group.features["price"].iloc[-1].to_dict() == {"tea": 3, "pie": 4}
    assert group.features["event=fair", "pie"].sum() == 1 and len(group.features) == 21
    weekly = order(command, "--available", "shelf", "--features", "event", "--period", "week")[""]
    assert weekly.available.values.tolist() == [[True, True], [False, True]]
    assert weekly.features["event=fair"].tolist() == pytest.approx([0, 0, 1 / 7])


@pytest.mark.usefixtures("sales")
def test_files_give_shelves_and_features_in_any_layout(command, file):
    flags = pd.DataFrame({"tea": DAYS.day != 3, "pie": True}, DAYS)
    file(flags.T.to_csv(), "across.csv"), file((~flags).astype(int).to_csv(), "sold out.csv")
    file(flags.melt(ignore_index=False, var_name="item").to_csv(), "long.csv")
    for name in ("across.csv", "sold out.csv", "long.csv"):
        shelves = order(command, "--available", name, "--period", "week")[""].available
        assert shelves.values.tolist() == [[False, True], [True, True], [True, True]]
    file("date,tea,pie\n2024-01-01,15,14\n2024-01-08,20,", "weekly.csv")
    shelves = order(command, "--available", "weekly.csv", "--period", "week")[""].available
    assert shelves.fillna(-1).values.tolist() == [[15, 14], [20, -1]]
    file("date,holiday\n2024-01-06,Epiphany\n2024-01-19,", "days.csv")
    file(flags.assign(tea=2.5, pie=3).to_csv(), "prices.csv")
    features = order(command, "--features", "days.csv", "--features", "prices.csv")[""].features
    assert features["holiday=Epiphany", "tea"][:19].tolist() == [0] * 5 + [1] + [0] * 13
    assert features["prices"].mean().to_dict() == {"tea": 2.5, "pie": 3}


@pytest.mark.usefixtures("sales")
@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        (
            "--available",
            "date,tea\n2024-01-02,1.5",
            "1.5 of 'tea' were available on 2024-01-02, but 2",
        ),
        ("--available", "date,tea\n2024-01-02,lots", "row 2, column 'tea'"),
        ("--available", "date,tea\n2023-01-02,9", "none of the periods"),
        ("--available", "month,tea\n2024-01,99", "by month"),
        (
            "--features",
            "date,heat\n" + "2024-01-02,3\n" * 3 + "2024-01-03,3..",
            "row 5, column 'heat'",
        ),
        ("--open-orders", "product,quantity,due\ntee,1,0", "did you mean 'tea'"),
        ("--open-orders", "product,quantity,due\ntea,1,soon", "not a date"),
        ("--open-orders", "product,quantity,due\ntea,,1", "empty"),
        ("--open-orders", "product,quantity,due\ntea,1,Feb 27", "give the day, with its year"),
        ("--open-orders", "product,quantity,due\ntea,1,2024-03", "spans several periods"),
        ("--open-orders", "product,quantity,due,on_hand\ntea,1,0,3\ntea,1,1,9", "another stock"),
    ],
)
def test_a_fault_beside_the_sales_is_named(option, content, message, command, file):
    with pytest.raises(InputError, match=message):
        order(command, option, str(file(content)))


def test_open_orders_and_stock_are_split_by_group(command, file):
    file(SALES, "s.csv"), file("shop,item,qty,due\nhill,tea,4,1\ndale,pie,5,13/01/2024", "o.csv")
    groups = order(command, "--by", "shop", "--open-orders", "o.csv")
    assert groups["Hill"].open_orders.values.tolist() == [["tea", 4, 1]]
    assert groups["dale"].open_orders.values.tolist() == [["pie", 5, pd.Timestamp("2024-01-13")]]
    file(
        "Shop,Product,End Inventory,In Transit W+1,In Transit W+2\nhill,tea,3,0,7\ndale,pie,1,2,0",
        "o.csv",
    )
    groups = order(command, "--by", "shop", "--open-orders", "o.csv")
    assert groups["Hill"].open_orders.values.tolist() == [["tea", 7, 1]]
    assert groups["dale"].problem.products["on_hand"].tolist() == [0, 1]


def test_what_would_be_misread_or_passed_over_is_named(command, file):
    file("Datum,tea,pie\n20240102,2,2\n20240101,1,1", "s.csv")
    file("date,tea,pei\n2024-01-01,5,1\n2024-01-02,5,2", "shelf.csv")
    groups, _, said = command("order", "p.csv", "s.csv", "--available", "shelf.csv")
    assert groups[""].demand["tea"].tolist() == [1, 2] and "ignored the column 'pei'" in said
    with pytest.raises(InputError, match="'Feb 26' is not a date"):
        command("order", "p.csv", "s.csv", "--start", "Feb 26")
    with pytest.raises(click.UsageError, match="--available is empty"):
        command("order", "p.csv", "s.csv", "--available", "")


@pytest.mark.parametrize("option", ["--date", "--product", "--quantity", "--encoding"])
def test_an_empty_column_name_or_encoding_is_found_from_the_file(command, file, option):
    file("product,cost,price\ntea,1,3\npie,2,5", "p.csv"), file(SALES, "s.csv")
    groups, _, _ = command("solve", "p.csv", "s.csv", option, "")
    assert groups[""].demand.values.tolist() == [[1, 2], [3, 0]]
