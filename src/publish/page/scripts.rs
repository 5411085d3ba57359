//! The page's JavaScript modules. They hold no data, so they need no token.

use std::sync::LazyLock;

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use crc::{CRC_64_XZ, Crc};

/// Modules import each other by relative URLs, so all that one page loads have the same version.
pub const ROUTE: &str = "/script/{version}/{file}";

macro_rules! modules {
    ($($file:literal),* $(,)?) => {
        &[$(($file, include_str!(concat!("script/", $file)))),*]
    };
}

/// Each file's name and text.
const MODULES: &[(&str, &str)] = modules![
    "api.js",
    "buses.js",
    "cell-chart.js",
    "cells.js",
    "csv.js",
    "device.js",
    "diagnosis.js",
    "dom.js",
    "events.js",
    "files.js",
    "format.js",
    "history.js",
    "line.js",
    "main.js",
    "overview.js",
    "parts.js",
    "past.js",
    "point-table.js",
    "points.js",
    "recording.js",
    "shell.js",
    "state.js",
    "tiles.js",
    "trip-chart.js",
    "trip-record.js",
    "trip.js",
    "verdict.js",
];

/// Changes with any module, so that a browser may keep them for good and still never mixes two builds.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    let crc = Crc::<u64>::new(&CRC_64_XZ);
    let mut digest = crc.digest();
    for (file, text) in MODULES {
        digest.update(file.as_bytes());
        digest.update(text.as_bytes());
    }
    format!("{:016x}", digest.finalize())
});

/// Relative to the page, which a reverse proxy may serve under a prefix.
pub fn entry_url() -> String {
    format!("script/{}/main.js", *VERSION)
}

pub async fn serve(Path((version, file)): Path<(String, String)>) -> Response {
    match MODULES.iter().find(|(name, _)| *name == file) {
        Some((_, text)) if version == *VERSION => {
            let headers = [
                (header::CONTENT_TYPE, "text/javascript; charset=utf-8"),
                (header::CACHE_CONTROL, "max-age=31536000, immutable"),
            ];
            (headers, *text).into_response()
        }
        _ => (StatusCode::NOT_FOUND, "no such script; reload the page").into_response(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_in_the_folder_is_served() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/publish/page/script");
        for entry in std::fs::read_dir(folder).unwrap() {
            let file = entry.unwrap().file_name().into_string().unwrap();
            let is_listed = MODULES.iter().any(|(name, _)| *name == file);
            assert!(is_listed || !file.ends_with(".js"), "{file}");
        }
    }
}
