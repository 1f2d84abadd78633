"""Formats whose records are not lines: HTML, XML and whole JSON documents."""
