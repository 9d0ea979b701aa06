//! Refuses a file whose TOML tree would take too much memory, before the parser builds that tree.

use toml_parser::lexer::TokenKind;

use super::source::{Result, Source};

/// The most that the tree and the parser's own lists may take. The largest legal declarations
/// that fit into 4 MiB need less.
const MAX_BYTES: usize = 360 << 20;
/// What the `toml` crate takes on a 64-bit machine: for a table, with the first node of its B-tree;
/// for a list; for one more value in a list that grows by doubling; and for any token.
const TABLE: usize = 1200;
const LIST: usize = 240;
const VALUE: usize = 100;
const TOKEN: usize = 48;

pub(super) fn check(source: &Source) -> Result<()> {
    let (mut bytes, mut in_value, mut starts_line) = (0, false, true);
    for token in toml_parser::Source::new(&source.text).lex() {
        let kind = token.kind();
        bytes += TOKEN
            + match kind {
                TokenKind::LeftCurlyBracket => TABLE,
                TokenKind::LeftSquareBracket if starts_line => TABLE,
                TokenKind::LeftSquareBracket => LIST,
                // A dot in a key opens a table, and one in a number does not.
                TokenKind::Dot if !in_value => TABLE,
                TokenKind::Comma => VALUE,
                _ => 0,
            };
        in_value = match kind {
            TokenKind::Equals => true,
            TokenKind::Newline | TokenKind::Comma | TokenKind::LeftCurlyBracket => false,
            _ => in_value,
        };
        starts_line = kind == TokenKind::Newline || starts_line && kind == TokenKind::Whitespace;
        if bytes > MAX_BYTES {
            let cause = "the file has more tables and values than any configuration can use";
            return Err(source.error(token.span().start(), cause));
        }
    }
    Ok(())
}
