"""What `import spinfilter` adds to the library for people: paths, tables, plots and progress."""
