//! Walking a crate's files, and working out which top-level module each path in them leads to.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use syn::{Attribute, Ident, Item, ItemMod};

use crate::paths::{self, Segments};

/// For each top-level module, the others that it imports, each with one place where it does.
pub type Imports = BTreeMap<String, BTreeMap<String, String>>;

pub fn read(root: &Path) -> Imports {
    let mut found = Crate::default();
    found.walk(&parse(root), &[], root, root.parent().expect("the root is a file"));

    let mut imports: Imports =
        found.modules.iter().map(|module| (module.clone(), BTreeMap::new())).collect();
    for Mention { module, name, file } in &found.mentions {
        let place = format!("`crate::{name}` in {}", file.display());
        assert!(name != "*", "{place} hides what is imported: name each item");
        assert!(
            found.modules.contains(name) || found.root_names.contains_key(name),
            "{place} is not declared in the root: re-export it by name"
        );
        for target in found.modules_behind(name).into_iter().filter(|target| target != module) {
            let own = imports.entry(module.clone()).or_default();
            own.entry(target.to_owned()).or_insert_with(|| place.clone());
        }
    }
    imports
}

#[derive(Default)]
struct Crate {
    modules: BTreeSet<String>,
    /// Each other name in the root, with the names in the root that it is made from.
    root_names: BTreeMap<String, Vec<String>>,
    mentions: Vec<Mention>,
}

/// A path, in `file` of the top-level `module`, that goes through `name` in the root.
struct Mention {
    module: String,
    name: String,
    file: PathBuf,
}

impl Crate {
    /// `items` are those of the module at `place`, whose own modules have their files in `directory`.
    fn walk(&mut self, items: &[Item], place: &[String], file: &Path, directory: &Path) {
        for item in items {
            match (item, place.first()) {
                (Item::Mod(module), _) if module.attrs.iter().any(is_cfg_test) => {}
                (Item::Mod(module), _) => self.enter(module, place, file, directory),
                (_, None) => self.add_root_item(item),
                (_, Some(module)) => self.add_item(item, module, place.len(), file),
            }
        }
    }

    fn enter(&mut self, module: &ItemMod, outer: &[String], file: &Path, directory: &Path) {
        let name = module.ident.to_string();
        assert!(
            !module.attrs.iter().any(|attribute| attribute.path().is_ident("path")),
            "`mod {name}` in {} has a `#[path]`, which is not followed",
            file.display()
        );
        let (directory, place) = (directory.join(&name), [outer, &[name]].concat());
        self.modules.insert(place[0].clone());
        if let Some((_, items)) = &module.content {
            return self.walk(items, &place, file, &directory);
        }
        let beside = directory.with_extension("rs");
        let file = if beside.exists() { beside } else { directory.join("mod.rs") };
        self.walk(&parse(&file), &place, &file, &directory);
    }

    fn add_root_item(&mut self, item: &Item) {
        let mut add = |name: String, paths: &[Segments]| {
            let sources = paths.iter().filter_map(|path| name_in_root(path, 0));
            self.root_names.entry(name).or_default().extend(sources);
        };
        if let Item::Use(item) = item {
            paths::of_use(&item.tree).into_iter().for_each(|(name, path)| add(name, &[path]));
        } else if let Some(name) = name_of(item) {
            add(name.to_string(), &paths::of_item(item));
        }
    }

    fn add_item(&mut self, item: &Item, module: &str, depth: usize, file: &Path) {
        if let Item::Macro(item) = item
            && let Some(name) = &item.ident
            && item.attrs.iter().any(|attribute| attribute.path().is_ident("macro_export"))
        {
            self.root_names.insert(name.to_string(), vec![module.to_owned()]);
        }
        for name in paths::of_item(item).iter().filter_map(|path| name_in_root(path, depth)) {
            self.mentions.push(Mention { module: module.to_owned(), name, file: file.to_owned() });
        }
    }

    /// The top-level modules that a name in the root stands for. There is none for another crate's.
    fn modules_behind<'a>(&'a self, name: &'a str) -> BTreeSet<&'a str> {
        let (mut pending, mut reached) = (vec![name], BTreeSet::new());
        while let Some(name) = pending.pop() {
            if reached.insert(name) {
                pending.extend(self.root_names.get(name).into_iter().flatten().map(String::as_str));
            }
        }
        reached.retain(|name| self.modules.contains(*name));
        reached
    }
}

/// The name in the root that `path`, written `depth` modules below it, goes through, if any. A path
/// to the root itself counts as `*`.
fn name_in_root(path: &[String], mut depth: usize) -> Option<String> {
    for segment in path {
        match segment.as_str() {
            "crate" => depth = 0,
            "super" => depth = depth.saturating_sub(1),
            "self" => {}
            _ => return (depth == 0).then(|| segment.clone()),
        }
    }
    (depth == 0).then(|| "*".to_owned())
}

fn name_of(item: &Item) -> Option<&Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        _ => None,
    }
}

fn is_cfg_test(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg")
        && attribute.parse_args::<Ident>().is_ok_and(|cfg| cfg == "test")
}

fn parse(file: &Path) -> Vec<Item> {
    let text = fs::read_to_string(file)
        .unwrap_or_else(|error| panic!("cannot read {}: {error}", file.display()));
    syn::parse_file(&text)
        .unwrap_or_else(|error| panic!("cannot parse {}: {error}", file.display()))
        .items
}
