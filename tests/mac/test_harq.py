import numpy as np
import pytest

from linksim import Harq, InputError, Mcs, Plan
from linksim.mac.harq import PATIENCE_ROUNDS, HarqProcesses, HarqRelease, HostStream
from linksim.phy.coding.families import transport_code

CODE = transport_code(Mcs("16qam", 0.5), 1024)
RSMA = Plan.of("rsma", [1, 1])
COMMON, FIRST = (0.0, 0), (0.0, 1)


def host_streams(*streams):
    users = {0: (0, 1), 1: (0,), 2: (1,)}
    return {s: HostStream(1024, 4, dict.fromkeys(users[s], np.full(8, 2.0))) for s in streams}


def opened(stream, **settings):
    processes = HarqProcesses(Harq(**settings))
    processes.open(0.0, {stream: CODE}, RSMA)
    return processes


def next_burst(processes, *streams):
    return processes.control(host_streams(*streams), rounds=1.0, last=False)


def test_a_common_repair_waits_for_every_answer_and_suits_the_neediest():
    processes = opened(0)
    processes.acknowledge(COMMON, 0, False, 2048 - 100)
    assert next_burst(processes, 0, 1, 2).repairs == ()
    processes.acknowledge(COMMON, 1, False, 2048 - 600)
    [repair] = next_burst(processes, 0, 1, 2).repairs
    assert (repair.block, repair.host_stream, repair.start) == (COMMON, 0, 0)
    assert 300 < repair.symbols < 340

    processes.acknowledge(COMMON, 0, True, 0)
    processes.acknowledge(COMMON, 1, False, 2048)
    [second] = next_burst(processes, 0, 1, 2).repairs
    assert second.start == 4 * repair.symbols
    processes.acknowledge(COMMON, 1, True, 0)
    assert next_burst(processes, 0).closures == (HarqRelease(COMMON, ()),)


def test_repairs_grow_while_a_block_fails_that_should_have_passed():
    processes, supported_bits, sizes = opened(1, max_transmissions=8), 2048, []
    for _ in range(4):
        processes.acknowledge(FIRST, 0, False, supported_bits)
        [repair] = next_burst(processes, 1).repairs
        sizes.append(repair.symbols)
        supported_bits += 2 * repair.symbols
    assert sizes == [sizes[0] * 2**step for step in range(4)]


def test_a_block_is_lost_only_by_the_users_who_had_every_transmission():
    processes = opened(0, max_transmissions=2)
    processes.acknowledge(COMMON, 0, True, 0)
    processes.acknowledge(COMMON, 1, False, 2000)
    assert next_burst(processes, 0).repairs
    processes.acknowledge(COMMON, 1, False, 2040)
    control = next_burst(processes, 0)
    assert (control.repairs, control.closures) == ((), (HarqRelease(COMMON, (1,)),))


def test_with_the_common_stream_off_each_user_gets_its_repair_on_its_own_stream():
    processes, streams = opened(0), []
    for user in (0, 1):
        processes.acknowledge(COMMON, user, False, 1900)
    for _ in range(2):
        [repair] = next_burst(processes, 1, 2).repairs
        streams.append(repair.host_stream)
        processes.acknowledge(COMMON, repair.host_stream - 1, True, 0)
    assert sorted(streams) == [1, 2]


def test_a_private_repair_waits_for_its_stream_and_stays_off_the_common_one():
    processes = opened(1)
    processes.acknowledge(FIRST, 0, False, 1900)
    assert not any(next_burst(processes, 0, 2).repairs for _ in range(PATIENCE_ROUNDS))
    assert [repair.host_stream for repair in next_burst(processes, 0, 1, 2).repairs] == [1]


def test_a_block_whose_user_is_no_longer_served_is_given_up():
    processes = opened(1)
    processes.acknowledge(FIRST, 0, False, 1900)
    closures = [c for _ in range(5 * PATIENCE_ROUNDS) for c in next_burst(processes, 2).closures]
    assert closures == [HarqRelease(FIRST, (0,))]


def test_repairs_leave_room_for_a_new_block():
    processes = HarqProcesses(Harq())
    for time_s in (0.0, 1.0, 2.0):
        processes.open(time_s, {1: CODE}, RSMA)
        processes.acknowledge((time_s, 1), 0, False, 0)
    assert [(r.block, r.symbols) for r in next_burst(processes, 1).repairs] == [(FIRST, 896)]


@pytest.mark.parametrize("settings", [{"max_transmissions": 0}, {"processes": 0}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError, match="not 0"):
        Harq(**settings)
