"""Whatever an instrument sends, the bench's parsers give the truth or one of our own errors."""

import io
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab_drivers.bench import replies
from sehlab_sim.bench.server import read_message

TEXT = st.one_of(
    st.text(max_size=12),
    st.text('0123456789+-.eE_, "\n٣', max_size=12),
    st.sampled_from(["", "nan", "INF", "9.91E+37", "-9.9e37", "1e999", "0", "-1", "1.5", "1" * 5000]),
)


def framed(block):
    return b"#%d%d%b" % (len(str(len(block))), len(block), block)


@given(TEXT)
def test_a_reply_is_a_finite_number_or_is_refused(reply):
    for parse, holds in [
        (replies.number, lambda value: math.isfinite(value) and abs(value) < 9.9e37),
        (replies.positive, lambda value: value > 0),
        (replies.count, lambda value: isinstance(value, int) and value >= 0),
        (replies.positive_count, lambda value: isinstance(value, int) and value > 0),
    ]:
        try:
            value = parse(reply)
        except ValueError:
            continue
        assert holds(value)
        assert value == float(reply)


def test_only_a_zero_code_means_no_error():
    assert replies.errors('+0,"No error"\r') == ""
    assert replies.errors('-222,"Out\x1b[2J"') == '-222,"Out[2J"'
    for reply in ("", "0", "1", "No error"):
        with pytest.raises(ValueError, match="no entry"):
            replies.errors(reply)


@given(
    st.lists(st.binary(min_size=1, max_size=12), min_size=1, max_size=3),
    st.sampled_from([b";", b",", b"\n"]),
    st.sampled_from([b"\n", b"\r\n"]),
    st.data(),
)
def test_blocks_are_read_whole_and_any_other_length_is_refused(blocks, separator, ending, data):
    reply, samples = separator.join(map(framed, blocks)) + ending, b"".join(blocks)
    assert replies.blocks(io.BytesIO(reply).read, len(samples)) == samples
    cut = reply[: data.draw(st.integers(0, len(reply) - 1))]
    for stream, size in [
        (cut, len(samples)),
        (reply, len(samples) + 1),
        (framed(samples + b"x"), len(samples)),
    ]:
        with pytest.raises(ValueError, match="block"):
            replies.blocks(io.BytesIO(stream).read, size)


@given(st.lists(st.sampled_from(list(b"##112309Aa;\n\r\xff")), max_size=16).map(bytes), st.integers(1, 3))
def test_any_bytes_give_the_block_or_a_refusal(stream, size):
    def read(count):
        assert 0 < count <= 15  # no header makes it wait for, or allocate, more than is due
        return buffer.read(count)

    buffer = io.BytesIO(stream)
    try:
        block = replies.blocks(read, size)
    except ValueError:
        return
    assert len(block) == size


@given(st.binary(max_size=30))
def test_a_twin_finds_a_block_whatever_it_holds(block):
    stream = io.BufferedReader(io.BytesIO(b'DATA "a#1;",' + framed(block) + b"*OPC?\n"), buffer_size=7)
    assert (read_message(stream)[1], read_message(stream)) == (block, ("*OPC?", None))


def test_any_reply_to_any_query_gives_shots_or_our_own_error(monkeypatch):
    with sehlab.open_station("sim-bench", {"scope.patience": 0}) as device:
        plan = {"left": math.inf, "reply": "", "queries": 0}

        def garbling(execute):
            def garbled(message, block=None):
                reply = execute(message, block)
                plan["queries"] += reply is not None
                plan["left"] -= reply is not None
                if reply is None or plan["left"] != -1:
                    return reply
                return plan["reply"].replace("\n", "").encode(errors="replace")[:40] + b" "

            return garbled

        for box in ("source", "awg", "scope"):
            twin = getattr(device.station.twins, box)
            monkeypatch.setattr(twin, "execute", garbling(twin.execute))
        requests, errors = [sehlab.Request(0, 0, 4)], []
        for _ in range(2):  # the first round also asks for the limits
            plan["queries"] = 0
            device.play(requests)

        @settings(max_examples=40)
        @given(st.integers(0, plan["queries"] - 1), TEXT)
        def garble(position, reply):
            plan.update(left=position, reply=reply)
            try:
                device.play(requests)
            except sehlab.SehlabError as error:
                errors.append(error)
            plan["left"] = math.inf
            device.station.scope._restarted = device.station.awg._restarted = False
            device.station.source._restarted = False

        garble()
        assert len(errors) > 20
        for error in errors:
            assert any(box in str(error) for box in ("source", "awg", "scope")), error
            assert error.__cause__ is None, error  # only one that nobody foresaw is wrapped
        assert device.play(requests)[0].ones == 4
