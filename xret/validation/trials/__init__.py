"""The parts of the calibration experiment. Each part is a module that provides:

``jobs(size) -> Iterator[Job]``
    The pieces of work. Each makes one case, estimates it and returns what it measured.
``LONG_NAMES: Mapping[str, str]``
    What each of those numbers means.
``table(results) -> str``
    The numbers as text, also those that have no target.
``sections(results) -> Iterator[Section]``
    The numbers held against their targets.
"""
