"""What reading a table has to say."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes go into the attributes, and warnings to the user."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
