//! The layout of the monitor's modules, which the compiler cannot hold us to.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// From the bottom up. A module may use only those before it.
const MODULES: [&str; 10] =
    ["base", "watch", "data", "detection", "membership", "failover", "managed", "repair", "group", "report"];

/// By path from the module's folder.
fn sources(module: &str) -> Vec<(String, String)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/monitor").join(module);
    let paths = glob::glob(folder.join("**/*.rs").to_str().unwrap()).unwrap().map(Result::unwrap);
    let name = |path: &Path| path.strip_prefix(&folder).unwrap().display().to_string();
    let sources: Vec<_> = paths.map(|path| (name(&path), std::fs::read_to_string(path).unwrap())).collect();
    assert!(!sources.is_empty(), "{module} has no files");
    sources
}

#[test]
fn imports_between_modules_go_down_only() {
    for (level, module) in MODULES.iter().enumerate() {
        for (path, text) in sources(module) {
            let prefixes = ["crate::monitor::"].into_iter().chain((path == "mod.rs").then_some("super::"));
            for used in prefixes.flat_map(|prefix| text.split(prefix).skip(1)) {
                let below = MODULES[..level].iter().any(|lower| used.split([':', ';']).next() == Some(lower));
                assert!(below, "{module}/{path} uses {}", used.lines().next().unwrap());
            }
        }
    }
}

/// The first words of the paths in a file's `use super::` lines.
fn imported_siblings(text: &str) -> BTreeSet<&str> {
    let lists = text.split("\nuse super::").skip(1).map(|rest| rest.split([':', ';']).next().unwrap());
    lists.flat_map(|list| list.split(['{', '}', ',', ' ', '\n'])).filter(|name| !name.is_empty()).collect()
}

#[test]
fn the_files_of_a_module_import_in_no_circle() {
    for module in ["base", "watch", "data", "detection", "membership", "failover", "managed", "repair"] {
        let sources = sources(module);
        let files = sources.iter().filter(|(path, _)| !path.contains('/') && path != "mod.rs");
        let mut left: BTreeMap<_, _> =
            files.map(|(path, text)| (path.trim_end_matches(".rs"), imported_siblings(text))).collect();
        let types = left.values().flatten().filter(|name| name.starts_with(char::is_uppercase));
        assert_eq!(types.count(), 0, "a file of {module} imports from its mod.rs");
        while let Some((&free, _)) = left.iter().find(|(_, used)| used.iter().all(|name| !left.contains_key(name))) {
            left.remove(free);
        }
        assert!(left.is_empty(), "there is a circle in {module}, among {:?}", left.keys());
    }
}

#[test]
fn only_the_data_module_changes_a_role() {
    for (path, text) in MODULES.iter().filter(|&&module| module != "data").flat_map(|module| sources(module)) {
        assert!(!text.contains(".give_order("), "{path} changes a role");
    }
}
