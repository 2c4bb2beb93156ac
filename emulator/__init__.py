"""The world around the actors: settings, network, planning, coordinator, reports."""
