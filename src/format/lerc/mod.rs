//! LERC rasters.
