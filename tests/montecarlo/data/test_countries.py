import pycountry
import pytest

from montecarlo.data.countries import aggregates_among, country_code


def test_every_iso_label_leads_to_its_own_country():
    kinds = ("alpha_2", "alpha_3", "numeric", "name", "official_name")
    for country in pycountry.countries:
        labels = filter(None, (getattr(country, kind, None) for kind in kinds))
        assert {country_code(label) for label in labels} == {country.alpha_3}


@pytest.mark.parametrize(
    ("code", "labels"),
    [
        ("KOR", ["Korea, Rep.", "Rep. of Korea", "south korea", "KOR: Korea"]),
        ("PRK", ["Korea, Dem. People's Rep.", "Dem. People's Rep. of Korea"]),
        ("COD", ["Congo, Dem. Rep.", "Dem. Rep. of the Congo", "ZAR"]),
        ("COG", ["Congo, Rep.", "Congo"]),
        ("CHN", ["China, P.R.: Mainland", "China (People's Republic of)", "156"]),
        ("HKG", ["Hong Kong SAR, China", "China, P.R.: Hong Kong"]),
        ("DEU", ["Germany (until 1990 former territory of the FRG)"]),
        ("USA", ["842", "U.S.A.", "United States of America"]),
        ("EGY", ["Egypt, Arab Rep."]),
        ("NLD", ["Netherlands, The", "Netherlands"]),
        ("CIV", ["Cote d'Ivoire"]),
        ("TUR", ["Turkiye", "Türkiye", "Turkey"]),
        ("AUS", ["36", "036"]),
        ("NAM", ["NA"]),
        (None, ["ROW", "World", "", "Republic", "Euro area", "0", "European Union", "S"]),
    ],
)
def test_publishers_spellings(code, labels):
    assert {country_code(label) for label in labels} == {code}


@pytest.mark.parametrize(
    ("kept", "aggregates"),
    [
        ("DEU;USA;ROW", "EU27_2020;Euro area (19 countries);OED;High income;G-7;Areas, nes"),
        ("USA;EU;ASIA;LAC;Rest of Europe", ""),
        ("VNM;THA", "EAS;WLD"),
        ("276;842", "0;490;899"),
        ("0;1;2;3;97", ""),
    ],
)
def test_aggregates_are_told_from_a_users_own_regions(kept, aggregates):
    expected = tuple(filter(None, aggregates.split(";")))
    assert aggregates_among([*kept.split(";"), *expected]) == expected
