"""Readers of data files. They need neither torch nor Lightning.

They form layers. Each imports only from the lines below its own:

    in_memory              DataFrames and arrays, with all the settings of a file
    reading | frames       the ways in: a file or a folder, and a DataFrame
    folders                finding, unpacking, joining and caching many files
    formats                a file for each format, and the table of them
    columns | arrays       series from a table's columns, and from arrays
    labels                 labels from arrays, columns and annotations
    table                  text and cells, read as numbers and times
    time | missing_codes   time order, gaps and steps; numbers that mean missing
    request | source       what is asked for, and what was read
    units                  units, and matching channels
    array_likes | cadence | dialect | label_values | roles
    names
    notes
"""
