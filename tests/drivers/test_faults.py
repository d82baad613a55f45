"""Injected instrument faults, one at a time. benchmarks/faults.py injects them by the hundred."""

import importlib.util
import runpy
import socket
import socketserver
import threading
from types import SimpleNamespace

import pytest

import sehlab
from sehlab import Request
from sehlab.base import InstrumentError, TransientError
from sehlab_drivers import FunctionDevice
from sehlab_drivers.bench.scpi import ScpiInstrument
from support import ROOT, cli

benchmark = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "faults.py")))
ROUND = [Request(0, 0, 5), Request(0, 3.14159, 7)]


def needs(*packages):
    absent = not all(map(importlib.util.find_spec, packages))
    return pytest.mark.skipif(absent, reason="the extra is not installed")


needs_qblox, needs_qiskit = needs("qblox_instruments", "q1simulator", "PySide6"), needs("qiskit_aer")


def station(name, **overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return sehlab.open_station(
        name, benchmark.SETTINGS[name] | {"qubit.seed": 1, "qubit.detuning": 0} | settings
    )


def aim(device, kind, command, faults=1):
    qubit = device.station.qubit
    limit = len(qubit.injected) + faults
    for key, value in {"": kind, "_at": command, "_rate": 1, "_after": 0, "_limit": limit}.items():
        qubit.parameters[f"inject{key}"].set(value)


def check_each(device, cases):
    """Each fault is named, is retried only if that is safe, leaves nothing on, and spoils no later round."""
    for kind, command, is_safe, message in cases:
        aim(device, kind, command)
        with pytest.raises(InstrumentError, match=message) as caught:
            device.play(ROUND)
        assert isinstance(caught.value, TransientError) == is_safe, caught.value
        assert not str(caught.value).startswith("("), "QCoDeS has made a tuple of the message"
        assert not benchmark.outputs_on(device.station), caught.value
        device.recover()
        assert [outcome.ones for outcome in device.play(ROUND)] == [5, 0], caught.value


def test_faults_of_the_bench():
    with station("sim-bench") as device:
        check_each(
            device,
            [
                ("dropped_connection", "MMEMory:DATA", True, r"^awg: \S+.* failed"),
                ("timeout", "OUTPut:OFF?", True, r"^awg: OUTPut:OFF\? failed.*Timeout"),
                ("dropped_connection", "OUTP:STAT 1", True, r"^source: SYSTem:ERRor:ALL\? failed"),
                ("late_reply", "YMUlt?", True, r"^scope: WFMOutpre:YMUlt\? failed"),
                ("short_block", "CURVe?", True, r"^scope: CURVe\? failed"),
                ("nan_samples", "YZEro?", True, r"^scope answered WFMOutpre:YZEro\? with '9.91E\+37'"),
                ("wrong_shots", "RUN", True, "^scope recorded 11 of 12 shots"),
                ("error_queue", "SOUR:FREQ", False, "^source reports, after setting the drive.*SOUR:FREQ"),
            ],
        )


def test_a_reference_lost_during_the_shots_spoils_them():
    with station("sim-bench") as device:
        device.station.qubit.strike = lambda site, *_: "error_queue" if site == "shots" else None
        with pytest.raises(InstrumentError, match=r"source reports, after the shots.*reference"):
            device.play(ROUND)


def test_a_restarted_box_is_not_played_on():
    with station("sim-bench") as device:
        aim(device, "restart", "SOUR:POW")
        with pytest.raises(InstrumentError, match="source has been restarted"):
            sehlab.run(sehlab.RFE(1e6, 2e5), device, db=None)
        assert not benchmark.outputs_on(device.station)


def test_a_station_setting_that_is_refused_fails_the_load():
    with pytest.raises(InstrumentError, match=r"source reports, after the station's settings.*ROSC"):
        station("sim-bench", source__ref_osc_source="EXT").__enter__()  # which the twin does not have


def test_a_late_reply_is_never_taken_for_the_next_one():
    with station("sim-bench") as device:
        source = device.station.source
        aim(device, "late_reply", "FREQ?")
        with pytest.raises(TransientError):
            source.frequency()
        assert source.power() == -20


def test_the_outputs_go_off_through_faults_in_switching_off():
    with station("sim-bench") as device:
        for kind, command in [("dropped_connection", "OUTP:STAT 0"), ("error_queue", "AWGControl:STOP")]:
            device.play(ROUND)
            aim(device, kind, command, faults=2)
            device.shutdown()
            assert not benchmark.outputs_on(device.station)
        assert len(device.station.qubit.injected) == 4


def test_commands_still_on_their_way_cannot_switch_an_output_on_again():
    with station("sim-bench") as device:
        source, twin, slow = device.station.source, device.station.twins.source, threading.Event()
        execute = twin.execute
        twin.execute = lambda message, block: slow.wait(0.3 * ("FREQ" in message)) or execute(message, block)
        for command in ("SOUR:FREQ 5e9", *["SOUR:POW 0"] * 200, "OUTP 1"):
            source.write(command)
        with pytest.raises(TransientError):
            source.power()
        source.drive_off()
        assert twin.received.index("OUTP 1") < twin.received.index(":OUTP:STAT 0")


def test_a_seed_repeats_the_faults_and_they_leave_the_shots_alone():
    with station("sim-bench") as device:
        qubit = device.station.qubit

        def play(seed, **keys):
            for key, value in keys.items():
                qubit.parameters[key].set(value)
            qubit.use_seed(seed)
            rounds = []
            for _ in range(6):
                try:
                    rounds.append(device.play([Request(0, 1.5, 40)])[0].single_shots)
                except TransientError:
                    rounds.append(None)
            return rounds

        clean = play(1)
        struck = play(1, inject="nan_samples", inject_rate=0.5)
        assert struck == play(1) != play(1, inject_seed=7)
        assert {shots is None for shots in struck} == {True, False}
        assert all(shots in (None, same) for shots, same in zip(struck, clean, strict=True))


def test_an_unknown_fault_is_refused_with_the_choices():
    done = cli("check", "--station", "sim-bench", "--set", "qubit.inject=timeout,late")
    assert (done.exit_code, "late_reply" in done.stderr) == (2, True)


@needs_qblox
def test_faults_of_the_cluster():
    with station("sim-qblox") as device:
        cluster = device.station.cluster
        cluster.reference_source("external")
        check_each(
            device,
            [
                ("timeout", "ALISt?", True, r"^cluster: SLOT4:.*ALISt\? failed"),
                ("late_reply", "ERRor:COUNt?", True, r"^cluster: SYSTem:ERRor:COUNt\? failed"),
                ("dropped_connection", "ARM", True, "^cluster: .* closed"),
                ("short_block", "ALISt?", True, r"^cluster: SLOT4:.*ALISt\? failed"),
                ("nan_samples", "ALISt?", True, "^cluster_module4_sequencer0: get_acquisitions gave 1 of 12"),
                ("wrong_shots", "ALISt?", True, "^cluster_module4_sequencer0: get_acquisitions gave 1 of 12"),
                ("error_queue", "ATT:OUT0", False, "cluster.*ATT:OUT0"),
            ],
        )
        for kind in ("dropped_connection", "error_queue"):
            aim(device, kind, "ENAble 0", faults=2)
            device.shutdown()
            assert not benchmark.outputs_on(device.station)
            device.recover()
            device.play(ROUND)
        assert len(device.station.qubit.injected) == 7 + 4
        aim(device, "restart", "ARM")
        with pytest.raises(InstrumentError, match="reference_source has gone from external to internal"):
            sehlab.run(sehlab.RFE(1e6, 2e5), device, db=None)


@needs_qblox
def test_the_vendors_own_transport_neither_hangs_nor_stays_dropped():
    from sehlab_drivers.qblox.cluster import IpTransport, Link

    with socket.create_server(("127.0.0.1", 0)) as server:
        link = Link.over_ip("cluster", IpTransport(*server.getsockname(), timeout=5))
        for read in (lambda: link.read_binary(8), link.readline):
            link.write("DATA?")
            with server.accept()[0] as peer:
                assert peer.recv(6, socket.MSG_WAITALL) == b"DATA?\n"
                peer.sendall(b"#15")
            with pytest.raises(TransientError, match=r"cluster: DATA\? failed.*closed"):
                read()
        link.write("*IDN?")
        with server.accept()[0] as peer:
            peer.sendall(b"Qblox\n")
            assert link.readline() == "Qblox\n"
        link.close()


@needs_qblox
def test_a_cluster_on_the_network_is_locked_and_connects_again(monkeypatch):
    from sehlab_drivers.qblox import QbloxCluster
    from sehlab_sim.qblox.cluster import vendor

    dummy, drops = vendor.ieee488_2.ClusterDummyTransport({2: vendor.ClusterType.CLUSTER_QCM_RF}), []

    class Firmware(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if drops and drops.pop():
                    return
                dummy._data_out = None
                dummy.write(line.decode().strip())
                if b"?" in line:
                    self.wfile.write(
                        dummy._bin_out if dummy._data_out is None else f"{dummy._data_out}\n".encode()
                    )

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Firmware) as server:
        server.daemon_threads, port = True, server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        found = SimpleNamespace(protocol="ip", address="127.0.0.1", scpi_port=port)
        monkeypatch.setattr("qblox_instruments.native.cluster.resolve", lambda _: found)
        cluster = QbloxCluster("cluster", "127.0.0.1", port)
        with pytest.raises(InstrumentError, match="in use by 'cluster'"):
            QbloxCluster("second", "localhost", port)

        def ask_a_module():
            with cluster.scpi_transaction(2, 0) as (connection, _):
                return connection.read("*IDN?")

        for ask in (cluster.get_system_status, ask_a_module):
            answer = ask()
            drops.append(True)
            with pytest.raises(TransientError, match=r"^cluster: \S+\? failed"):
                ask()
            assert ask() == answer
        cluster.close()
        QbloxCluster("second", "localhost", port).close()
        server.shutdown()


@needs_qiskit
@pytest.mark.parametrize("resubmit", [True, False])
def test_a_job_is_submitted_again_only_if_the_station_allows_it(resubmit):
    with station("sim-qiskit", qiskit__resubmit=resubmit) as device:
        job = r"^qiskit: waiting for the job [-\w]{36} on sehlab_twin failed.*"
        check_each(
            device,
            [
                ("timeout", "run", resubmit, job + "timed out"),
                ("dropped_connection", "run", resubmit, "^qiskit: submitting the job on sehlab_twin failed"),
                ("short_block", "run", resubmit, job + "1 of 2 circuits"),
                ("wrong_shots", "run", resubmit, job + "8 shots of a circuit, not 7"),
                ("error_queue", "run", False, job + "Execution error"),
            ],
        )


@pytest.mark.parametrize(("error", "calls"), [(TimeoutError, 1), (TransientError, 3)])
def test_a_labs_function_is_called_again_only_if_it_asks(error, calls):
    made = []

    def measure(*request):
        made.append(request)
        raise error("no answer")

    with pytest.raises(InstrumentError, match="no answer"):
        sehlab.run(sehlab.RFE(1e6, 2e5), FunctionDevice("qubit", measure), db=None)
    assert len(made) == calls


def test_a_logged_run_comes_through_random_faults_unharmed():
    tally = benchmark.trial("sim-bench", 0, "lab.db", inject="all", inject_rate=0.7, inject_limit=5)
    assert [tally[name] for name in benchmark.HARM] == [0, 0, 0, 0]
    assert (tally["faults"], tally["converged"]) == (5, 1)
    assert min(tally["retries"], tally["resumed"]) > 0


def test_the_benchmark_sees_the_harm_that_a_careless_driver_does(monkeypatch):
    monkeypatch.setattr(ScpiInstrument, "_raise_on", lambda *_: None)
    monkeypatch.setattr("sehlab_drivers.bench.Sgs100a.drive_off", lambda _: None)
    monkeypatch.setattr("sehlab_sim.TwinQubit.strike", lambda _, site, *__: site == "shots" and "error_queue")
    tally = benchmark.trial("sim-bench", 0, "lab.db")
    assert min(tally["bad rounds accepted"], tally["wrong converged"], tally["outputs left on"]) > 0
