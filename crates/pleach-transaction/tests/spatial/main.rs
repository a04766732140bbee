//! Tests of spatial trees through the store's public interface.

mod adaptation;
mod fixture;
mod model;
mod shape;
