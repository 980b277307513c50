"""A gain that was bought with power is no gain."""

from typing import Any

MOST_POWER_DB = 0.2  # either way


def unequal_powers(schemes: dict[str, dict[str, Any]]) -> list[str]:
    """A warning for each of a summary's schemes that sends more or less than plain CP-OFDM would."""
    warnings = []
    for name, scheme in schemes.items():
        power_db = scheme["tx_power_db"]
        if power_db is not None and abs(power_db) > MOST_POWER_DB:
            warnings.append(
                f"{name} sends {abs(power_db):.2f} dB {'more' if power_db > 0 else 'less'} power than plain CP-OFDM "
                "with the same grids, and its gain includes that. For a fair comparison, a scheme must keep the power."
            )
    return warnings
