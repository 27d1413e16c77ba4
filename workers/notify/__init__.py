"""Telling programs and people of a live network's alarms."""

from workers.notify.notifier import Notifier

__all__ = ["Notifier"]
