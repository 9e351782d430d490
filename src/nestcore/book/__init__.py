"""Paths, payoffs and closed forms for a book, which reaches them as tables of records.

Prices are held as x = log(S / today's spot). Arrays have a row for each quantity and a lane
for each path, and every loop runs over lanes innermost.
"""
