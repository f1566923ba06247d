"""How a rule answers an event of demand response."""

from cosim.control.interface import Command, Observation
from cosim.errors import warn
from cosim.system.case import Case


def answer_calls(command: Command, observation: Observation, case: Case) -> None:
    """Every unit holds the import to the event's target."""
    for call in observation.calls:
        if not case.site.demand_response[call.programme].generators and case.site.equipment.generators:
            warn("The rules do not answer a programme in which generators may not take part. Choose an optimiser.")
        elif call.start_s < observation.state.seconds + 3600 * observation.hours - 1e-6:
            command.import_limit_kw = min(command.import_limit_kw, max(call.target_kw, 0.0))
