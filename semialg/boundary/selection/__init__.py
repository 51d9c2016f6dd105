"""The choice among carriers that the moment matrix cannot tell apart, by fitting a measure on each."""
