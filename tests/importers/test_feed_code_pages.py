import pytest

from railmpc.importers import import_gtfs


@pytest.mark.parametrize(
    ("zone", "encoding", "name"),
    [
        ("Europe/Moscow", "cp1251", "Допа Зуволу"),
        ("Asia/Shanghai", "gbk", "卷方弊蹬"),
        ("Asia/Seoul", "cp949", "서울역"),
        ("Europe/Warsaw", "cp1250", "Świętokrzyska"),
        ("Europe/Madrid", "cp1252", "Plaza España"),
        ("Europe/Moscow", "utf-8", "Сокол"),
    ],
)
def test_the_time_zone_settles_the_code_page(tmp_path, zone, encoding, name):
    files = {
        "agency": f"agency_name,agency_timezone\nMetro,{zone}",
        "routes": "route_id,route_type\nR,1",
        "stops": f"stop_id,stop_name\nA,{name}\nB,End",
        "trips": "route_id,service_id,trip_id\nR,S,T",
        "stop_times": "trip_id,departure_time,stop_id,stop_sequence\nT,08:00:00,A,1\nT,08:03:00,B,2",
    }
    for file, text in files.items():
        (tmp_path / f"{file}.txt").write_bytes(text.encode(encoding))
    imported = import_gtfs(tmp_path)
    assert imported.network.station_name("A") == name
    assert any(f"as in {name!r}" in note for note in imported.notes) == (encoding != "utf-8")
