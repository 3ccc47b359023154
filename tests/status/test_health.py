from uavd.status.health import HealthRecord


def test_a_brief_fault_stays_visible_and_starting_is_no_fault():
    record = HealthRecord()
    record.update(False, "connecting")
    record.update(True, "working")
    assert (record.health.faults, record.health.last_fault) == (0, None)
    for cause in ("killed", "gave no plan"):
        record.update(False, cause)
        record.update(False, cause)
        record.update(True, "working")
    assert record.health.model_dump() == {"ok": True, "detail": "working", "faults": 2, "last_fault": "gave no plan"}
