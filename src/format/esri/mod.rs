//! The documents of an Esri tile service.
