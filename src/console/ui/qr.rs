//! QR codes, as SVG to put straight into a page.

use qrcode::QrCode;
use qrcode::render::svg;

/// Black on white in either theme, since not every scanner reads an inverted code.
/// `None` for text too long to fit; each page also shows that text.
pub fn svg(text: &str) -> Option<String> {
    let document = QrCode::new(text).ok()?.render::<svg::Color<'_>>().module_dimensions(1, 1).build();
    document.split_once("?>").map(|(_, element)| element.to_owned())
}
