//! Collecting the paths that are written in one item.

use proc_macro2::{TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::visit::{self, Visit};
use syn::{Item, Path, Token, UseTree, Visibility};

/// `a::b` as `["a", "b"]`. A glob ends in `*`.
pub type Segments = Vec<String>;

pub fn of_item(item: &Item) -> Vec<Segments> {
    let mut collector = Collector(Vec::new());
    collector.visit_item(item);
    collector.0
}

/// Each name that a `use` brings in, with its whole path.
pub fn of_use(tree: &UseTree) -> Vec<(String, Segments)> {
    match tree {
        UseTree::Name(leaf) => vec![(leaf.ident.to_string(), vec![leaf.ident.to_string()])],
        UseTree::Rename(leaf) => vec![(leaf.rename.to_string(), vec![leaf.ident.to_string()])],
        UseTree::Glob(_) => vec![("*".to_owned(), vec!["*".to_owned()])],
        UseTree::Group(group) => group.items.iter().flat_map(of_use).collect(),
        UseTree::Path(path) => {
            let first = path.ident.to_string();
            let prefixed = |(name, rest): (String, Segments)| {
                let name = if name == "self" { first.clone() } else { name };
                (name, [vec![first.clone()], rest].concat())
            };
            of_use(&path.tree).into_iter().map(prefixed).collect()
        }
    }
}

struct Collector(Vec<Segments>);

impl Visit<'_> for Collector {
    fn visit_use_tree(&mut self, tree: &UseTree) {
        self.0.extend(of_use(tree).into_iter().map(|(_, path)| path));
    }

    fn visit_path(&mut self, path: &Path) {
        self.0.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    /// `pub(crate)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}

    /// The inside of a macro or an attribute, which has no grammar.
    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        let scan = |input: ParseStream<'_>| self.scan(input);
        scan.parse2(tokens.clone()).expect("any tokens can be scanned");
    }
}

impl Collector {
    fn scan(&mut self, input: ParseStream<'_>) -> syn::Result<()> {
        while !input.is_empty() {
            let starts_path =
                (input.peek(Token![crate]) || input.peek(Token![super])) && input.peek2(Token![::]);
            if starts_path && input.fork().parse::<UseTree>().is_ok() {
                self.visit_use_tree(&input.parse()?);
            } else if starts_path {
                self.0.push(leading_segments(input)?);
            } else if let TokenTree::Group(group) = input.parse()? {
                self.visit_token_stream(&group.stream());
            }
        }
        Ok(())
    }
}

/// The start of a path that goes on with something other than a name, such as `::<T>` or `::$name`.
fn leading_segments(input: ParseStream<'_>) -> syn::Result<Segments> {
    let mut segments = Vec::new();
    while input.cursor().ident().is_some() && input.peek2(Token![::]) {
        segments.push(input.parse::<TokenTree>()?.to_string());
        input.parse::<Token![::]>()?;
    }
    Ok(segments)
}
