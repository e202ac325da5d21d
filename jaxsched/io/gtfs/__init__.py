"""From a GTFS feed and a service date to an editable scenario: see `importing.import_gtfs`."""
