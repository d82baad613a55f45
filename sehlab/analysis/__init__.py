"""Reads recorded data and fits them.

Each kind of file has one reader (text_file.py, hdf5.py, qcodes_run.py), which gives plain columns. roles.py
decides what each column is, and assembly.py makes a `Trace` of them. search.py fits the model of fringe.py to
that trace, and ramsey.py reports the result.
"""
