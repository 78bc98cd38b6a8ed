"""Errors that users are meant to read. None of them holds a participant's id or value."""


class SimfexError(Exception):
    """The study, an input or the output folder is at fault; the message says what to change."""


class StudyError(SimfexError):
    """The study file is invalid or names something its sources lack."""


class InputError(SimfexError):
    """A source cannot be read, or breaks its contract."""


class SourceUnavailableError(InputError):
    """A source failed in a way that may pass, such as a dropped connection. Only this error is retried."""
