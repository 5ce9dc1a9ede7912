//! The source keeps the shape that `docs/architecture.md` describes.

mod layers;
