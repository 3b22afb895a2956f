import itertools
import tracemalloc
from xml.etree import ElementTree

import pytest

from linksim import (
    Block,
    BlockError,
    DeadlockError,
    Flowgraph,
    GraphError,
    HierBlock,
    Input,
    MessageInput,
    MessageOutput,
    MessageSink,
    MessageSource,
    Output,
    VectorSink,
    VectorSource,
)


class Apply(Block):
    numbers_in = Input(int)
    numbers_out = Output(int)

    def __init__(self, function):
        self.function = function

    def work(self, number):
        return self.function(number)


class Subtract(Block):
    left_in = Input(int)
    right_in = Input(int)
    difference_out = Output(int)

    def work(self, left, right):
        return left - right


class Count(Block):
    numbers_out = Output(int)
    made = 0

    def work(self):
        for self.made in itertools.count(1):
            yield self.made


class Delay(Block):
    numbers_in = Input(int)
    numbers_out = Output(int)

    def __init__(self, delays_s):
        self.delays_s = delays_s

    async def run(self):
        for delay_s in self.delays_s:
            await self.numbers_out.put(await self.numbers_in.get(), delay_s)


def run_chain(*blocks, **options):
    graph, sink = Flowgraph(), VectorSink()
    graph.chain(*blocks, sink)
    graph.run(**options)
    return sink


def test_work_maps_items_and_none_drops_them():
    sink = run_chain(VectorSource(range(6)), Apply(lambda n: n * n if n % 2 else None))
    assert sink.items == [1, 9, 25]


def test_fan_out_and_fan_in_follow_the_declared_port_order():
    graph, sink = Flowgraph(), VectorSink()
    source, subtract = VectorSource([1, 2, 3]), Subtract()
    graph.connect(source, subtract.right_in)
    graph.chain(source, Apply(lambda n: 10 * n), subtract.left_in)
    graph.connect(subtract, sink)
    graph.run()
    assert sink.items == [9, 18, 27]


def test_a_list_of_outputs_takes_a_tuple():
    class Divide(Block):
        numbers_in = Input(int)

        def __init__(self):
            self.parts_out = [Output(int), Output(int)]

        def work(self, number):
            return divmod(number, 10)

    graph, divide, sinks = Flowgraph(), Divide(), [VectorSink(), VectorSink()]
    graph.connect(VectorSource([12, 34]), divide)
    for port, sink in zip(divide.parts_out, sinks, strict=True):
        graph.connect(port, sink)
    graph.run()
    assert [sink.items for sink in sinks] == [[1, 3], [2, 4]]


@pytest.mark.parametrize("capacity", [1, 5])
def test_back_pressure_holds_an_endless_source(capacity):
    source, leads = Count(), []

    class SlowReader(Block):
        numbers_in = Input(int)

        async def run(self):
            for second in range(1, 20):
                await self.wait_until(second)
                leads.append(source.made - await self.numbers_in.get())

    graph = Flowgraph()
    graph.connect(source, SlowReader(), capacity=capacity)
    assert graph.run() == 19
    assert set(leads) == {capacity}


def test_delayed_items_overlap_in_flight_and_keep_their_order():
    sink = run_chain(VectorSource(range(6), period_s=1), Delay([10, 10, 10, 10, 0, 20]))
    assert sink.items == list(range(6))
    assert sink.times_s == [10, 11, 12, 13, 13, 25]


def test_tags_follow_the_data_and_survive_a_dropped_item():
    source = VectorSource(range(4), tags={0: {"a": 1}, 1: {"b": 2}})
    sink = run_chain(source, Apply(lambda n: None if n == 1 else n), Apply(abs))
    assert sink.item_tags == [{"a": 1}, {"b": 2}, {}]


def test_messages_close_a_feedback_loop_with_their_delay():
    class Scale(Apply):
        gain_in = MessageInput(int)

        def on_gain(self, gain):
            self.function = lambda n: gain * n

    class Control(Block):
        numbers_in = Input(int)
        gain_out = MessageOutput(int)

        def work(self, number):
            self.gain_out.post(number + 1, delay_s=1.5)

    graph, scale, control, sink = Flowgraph(), Scale(abs), Control(), VectorSink()
    graph.chain(VectorSource([1] * 6, period_s=1), scale, sink)
    graph.connect(scale, control)
    graph.connect(control.gain_out, scale.gain_in)
    graph.run()
    assert sink.items == [1, 1, 2, 2, 3, 3]


def test_one_message_input_hears_many_outputs():
    graph, sink = Flowgraph(), MessageSink()
    graph.connect(MessageSource([(2, "b")]).message_out, sink.message_in)
    graph.connect(MessageSource([(1, "a"), (3, "c")]).message_out, sink.message_in)
    graph.run()
    assert (sink.messages, sink.times_s) == (["a", "b", "c"], [1, 2, 3])


class Twice(HierBlock):
    def __init__(self, make):
        first, second = make(), make()
        self.connect(first, second)
        self.numbers_in, self.numbers_out = first.numbers_in, second.numbers_out


def test_hierarchical_blocks_nest():
    sink = run_chain(VectorSource([0, 10]), Twice(lambda: Twice(lambda: Apply(lambda n: n + 1))))
    assert sink.items == [4, 14]


def test_an_exception_names_the_block_and_the_time():
    failing = Twice(lambda: Apply(lambda n: 1 // n)).named("Inverter")
    with pytest.raises(BlockError, match=r"Inverter/Apply 2 failed at t = 0\.25 s") as caught:
        run_chain(VectorSource([1, 2], period_s=0.25), failing)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_an_exception_in_a_handler_names_the_block_and_blocks_are_closed():
    class Fussy(MessageSink):
        closed = False

        def on_message(self, message):
            raise ValueError(message)

        def close(self):
            self.closed = True

    graph, fussy = Flowgraph(), Fussy()
    graph.connect(MessageSource([(3, "no")]).message_out, fussy.message_in)
    with pytest.raises(BlockError, match="Fussy failed at t = 3 s: ValueError: no"):
        graph.run()
    assert fussy.closed


def test_an_item_of_the_wrong_type_is_refused():
    with pytest.raises(BlockError, match="numbers_out carries int, not str"):
        run_chain(VectorSource([1]), Apply(str))


def test_a_deadlock_names_the_blocks_and_the_time():
    graph, source, subtract = Flowgraph(), VectorSource(range(9), period_s=1), Subtract()
    graph.chain(source, Apply(lambda n: None), subtract.left_in)
    graph.connect(source, subtract.right_in)
    graph.connect(subtract, VectorSink())
    with pytest.raises(DeadlockError, match="Deadlock at t = 2 s") as caught:
        graph.run()
    assert "VectorSource waits for room on items_out" in str(caught.value)
    assert "Subtract waits for an item on left_in" in str(caught.value)


def test_validation_lists_every_fault_at_once():
    class Idle(Block):
        numbers_in = Input(int)
        gain_in = MessageInput(int)

    graph, first, second = Flowgraph(), Apply(abs), Apply(abs)
    graph.chain(VectorSource(["text"]), first, second, first)
    graph.connect(second, Idle())
    with pytest.raises(GraphError) as caught:
        graph.run()
    for fault in (
        "VectorSource.items_out sends str, but Apply 1.numbers_in takes int",
        "Apply 1.numbers_in is fed by 2 outputs",
        "Idle.gain_in is not connected",
        "needs a method on_gain",
        "neither `work` nor `run`",
        "streams form a loop",
    ):
        assert fault in str(caught.value)


def test_bad_connections_are_refused_at_once():
    graph = Flowgraph()
    with pytest.raises(GraphError, match="Subtract has 2 stream inputs"):
        graph.connect(Count(), Subtract())
    with pytest.raises(GraphError, match="join an Output to an Input"):
        graph.connect(Count(), MessageSink().message_in)
    with pytest.raises(GraphError, match="give a block instance"):
        graph.connect(Count, VectorSink())


def test_a_run_can_stop_early_and_cannot_be_repeated():
    graph, sink, times_s = Flowgraph(), VectorSink(), []
    graph.connect(VectorSource(itertools.count(), period_s=1), sink)
    assert graph.run(until_s=2.5, on_time=times_s.append) == 2.5
    assert (sink.items, times_s) == ([0, 1, 2], [1, 2])
    with pytest.raises(GraphError, match="Build a new one"):
        graph.run()


def test_memory_does_not_grow_with_the_number_of_items():
    def peak_bytes(count):
        tracemalloc.start()
        run_chain(VectorSource(range(count), period_s=1), Apply(abs), Apply(lambda n: None))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(5000) < peak_bytes(50) + 5000  # under a byte an item


def test_the_drawing_shows_every_block_and_keeps_names_as_text():
    graph = Flowgraph()
    graph.chain(Count().named("<script>"), Twice(lambda: Apply(abs)), VectorSink())
    labels = {node.text for node in ElementTree.fromstring(graph.to_svg()).findall("{*}text")}
    assert labels == {"<script>", "Twice/Apply 1", "Twice/Apply 2", "VectorSink"}
