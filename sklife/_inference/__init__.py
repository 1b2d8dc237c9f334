"""From a log density to checked draws. Nothing here knows any epidemiology."""
