"""report.html: one file that opens offline."""

from twin.service.report.content import Report

__all__ = ["Report"]
