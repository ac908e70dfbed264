"""The stocks and sub-areas of the rangewide model (Punt 2015, Table 1).

North is the northern feeding group, PCFG the Pacific Coast Feeding Group, and WFG the western
feeding group. Those three breed in the east, and the Western stock breeds in the west.
NBS-CS is the northern Bering and Chukchi Seas. BC-NCA is British Columbia to northern California.
"""

EASTERN_STOCKS = ("North", "PCFG", "WFG")  # Every hypothesis has these.
STOCKS = (*EASTERN_STOCKS, "Western")

JAPAN = "east_sea_of_japan_pacific_japan"

# Each sub-area's name in the tables, and its short name for a reader.
_WESTERN_COAST = {
    "vietnam_south_china_sea": "Vietnam",
    "korea_west_sea_of_japan": "Korea",
    JAPAN: "Japan",
    "okhotsk_other": "Okhotsk",
    "sakhalin": "Sakhalin",
    "kamchatka_kurils": "Kamchatka",
}
_EASTERN_COAST = {
    "nbs_cs": "NBS-CS",
    "southeast_alaska": "Southeast Alaska",
    "bc_nca_jun_nov": "BC-NCA Jun-Nov",
    "bc_nca_dec_may": "BC-NCA Dec-May",
    "california_jun_nov": "California Jun-Nov",
    "california_dec_may": "California Dec-May",
    "mexico": "Mexico",
}
# These exist only to say what a survey counts.
_FOR_SURVEYS_ONLY = {"bc_nca_3": "PCFG", "california_3": "California"}

AREAS = {**_WESTERN_COAST, **_EASTERN_COAST, **_FOR_SURVEYS_ONLY}
WESTERN_AREAS = list(_WESTERN_COAST)
REAL_AREAS = [*_WESTERN_COAST, *_EASTERN_COAST]

# Elsewhere a stock's exposure is relative, so it says nothing of how many whales are there.
SURVEY_AREAS = ["sakhalin", "california_3", "bc_nca_3"]

# Where each sub-area is on an array's axis of areas.
AREA_INDEX = {area: index for index, area in enumerate(AREAS)}

# The sub-areas whose crowding a stock feels: the ψ of equation 2.1.
FEEDING_GROUNDS = {
    "North": ["nbs_cs"],
    "PCFG": ["bc_nca_jun_nov"],
    "WFG": ["sakhalin"],
    "Western": ["vietnam_south_china_sea", "korea_west_sea_of_japan", JAPAN, "okhotsk_other"],
}
