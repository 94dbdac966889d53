"""What a frozen regulator remembers."""

from steadyloop.control._state import record

PLAYBACK = record(whole="active")
