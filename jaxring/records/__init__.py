"""From individual ringing records to tables of counts."""
