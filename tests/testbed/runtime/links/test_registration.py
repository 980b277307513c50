"""Which process may speak for a node, when a new one comes before the old one's end is known."""

from testbed.runtime.links import messages
from testbed.runtime.links.registration import Registered, Registration
from testbed.simulator.machine import Lab, SimulatedMachine


def registered():
    lab = Lab(1, (), 0.0)
    registration = Registration(SimulatedMachine(lab, "controller", "controller"), "slow")
    assert registration.claim(("old", 0)) is registration.life
    return lab, registration


def test_a_new_process_may_wait_through_any_number_of_lives_and_its_last_takes_over():
    _, registration = registered()
    assert all(isinstance(registration.claim(("new", life)), Registered) for life in range(50))
    registration.vacate("it died")
    assert registration.life.instance == ("new", 49)


def test_a_second_process_is_refused_while_the_first_goes_on():
    lab, registration = registered()
    registration.claim(("new", 0))
    lab.scheduler.now_s += 3
    registration.claim(("old", 0))
    answer = registration.claim(("new", 0))
    assert answer.then == "exit" and "another process is slow already" in answer.reason


def test_once_the_run_is_over_a_second_process_is_kept_for_the_next():
    lab, registration = registered()
    registration.stop = messages.Stop(reason="the run failed", then="next run")
    registration.claim(("new", 0))
    lab.scheduler.now_s += 3
    registration.claim(("old", 0))
    assert registration.claim(("new", 0)).then == "next run"
