"""Which workers get work, and what is said of the others, on a clock of the test's own."""

from types import SimpleNamespace

import pytest

from linksim import InputError, LinksimError
from linksim.experiments.compatibility import fault_of, probe_call
from linksim.experiments.versions import differences, mixture_notices
from linksim.experiments.worker_pool import WorkerPool

RUNNING = {"status": "running", "nthreads": 2}


def paused(executing):
    metrics = {"memory": 900 * 2**20, "task_counts": {"executing": executing}}
    return RUNNING | {"status": "paused", "memory_limit": 1000 * 2**20, "metrics": metrics}


class Cluster:
    def __init__(self, **faults):
        self.told, self._time_s = [], 0
        job = SimpleNamespace(tell=lambda message, topic=None: self.told.append(message))
        self.pool = WorkerPool(job, lambda: self._time_s)
        self.pool.update(dict.fromkeys(faults, RUNNING))
        for address, fault in faults.items():
            self.pool.record_probe(address, fault)

    def at(self, time_s, **workers):
        self._time_s = time_s
        self.pool.update(workers)
        self.pool.review()


def test_a_late_worker_gets_no_work_until_it_is_found_compatible():
    cluster = Cluster(a=None)
    cluster.at(1, a=RUNNING, b=RUNNING, c=RUNNING)
    assert cluster.pool.ready == ["a"]
    cluster.pool.record_probe("b", None)
    cluster.at(1000, a=RUNNING, b=RUNNING, c=RUNNING)
    assert (cluster.pool.ready, cluster.pool.threads) == (["a", "b"], 4)
    assert "c does not answer" in cluster.told[0]
    with pytest.raises(InputError, match="No worker can run"):
        cluster.at(1001, c=RUNNING)


def test_a_pause_ends_the_sweep_only_if_nothing_runs_anywhere():
    cluster = Cluster(a=None, b=None)
    for time_s in (1, 1000):
        cluster.at(time_s, a=paused(0), b=paused(1))
    assert cluster.pool.stalled() == ["a"]
    assert "900 of 1,000 MiB" in cluster.told[0]
    cluster.at(1001, a=paused(0), b=paused(0))
    with pytest.raises(LinksimError, match="--memory-limit"):
        cluster.at(1100, a=paused(0), b=paused(0))


def test_workers_that_keep_dying_in_the_probe_end_the_sweep():
    cluster = Cluster()
    for address in "abc":
        cluster.at(1, **{address: RUNNING})
    with pytest.raises(LinksimError, match="keep dying"):
        cluster.at(1, d=RUNNING)


def test_an_empty_cluster_is_waited_for_aloud():
    cluster = Cluster()
    for time_s in (1, 10, 700):
        cluster.at(time_s)
    assert [message.partition(".")[0] for message in cluster.told] == [
        "The scheduler has no workers",
        "The scheduler has no workers after 10 minutes",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"distributed": "2023.5.0"}, "has distributed 2023.5.0"),
        ({"python": "3.9"}, "has Python 3.9"),
        (
            {"linksim": "0.1.0+0", "lacks": "linksim.experiments.worker_entry"},
            "has linksim 0.1.0+0",
        ),
        ({"lacks": "numba"}, "lacks numba"),
        ({"broken": "OSError: libLLVM"}, "libLLVM"),
        ({"plugins": {"pytest": "0"}}, "another version of pytest"),
    ],
)
def test_what_a_worker_lacks_is_named(change, message):
    job = SimpleNamespace(has_own_code=True, plugins={})
    function, argument = probe_call(job)
    found = function(argument)
    assert fault_of(found, job) is None
    job.plugins = {"pytest": "1"}
    assert message in fault_of(found | change, job)


def test_only_versions_that_can_change_a_number_are_told():
    ours = {"python": "3.11.7", "numpy": "2.4", "itur": "0.4"}
    assert not differences({"python": "3.11.9", "numpy": "2.4"}, ours)
    assert differences(ours | {"numpy": "2.0", "mosek": "11"}, ours) == (
        "numpy 2.0 in place of 2.4, MOSEK"
    )
    record = {"versions": {"numpy": "2.4"}, "worker_versions": [ours]}
    assert not mixture_notices(record)
    record["worker_versions"].append(ours | {"itur": "0.3"})
    assert mixture_notices(record) == ["Some trials ran on workers with itur 0.3 in place of 0.4."]
