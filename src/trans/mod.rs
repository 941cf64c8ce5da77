//! Flow rules.
