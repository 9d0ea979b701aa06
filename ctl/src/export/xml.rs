//! A tree of XML elements. All text is escaped when it is written.

use std::fmt::Display;
use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::layout::one_line;

#[derive(Clone, PartialEq)]
pub struct Element {
    tag: String,
    attributes: Vec<(&'static str, String)>,
    text: String,
    children: Vec<Element>,
}

pub fn tag(tag: impl Into<String>) -> Element {
    Element {
        tag: tag.into(),
        attributes: Vec::new(),
        text: String::new(),
        children: Vec::new(),
    }
}

impl Element {
    /// With an attribute, unless `value` is empty.
    pub fn set(mut self, name: &'static str, value: impl Display) -> Self {
        let value = one_line(&value.to_string());
        self.attributes
            .extend((!value.is_empty()).then_some((name, value)));
        self
    }

    pub fn text(mut self, text: impl Display) -> Self {
        self.text = one_line(&text.to_string());
        self
    }

    pub fn child(self, child: Self) -> Self {
        self.children([child])
    }

    pub fn children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    /// Wraps this element in a new `parent` element.
    pub fn inside(self, parent: &str) -> Self {
        tag(parent).child(self)
    }

    /// `None` if the element is empty, because XTCE allows no empty sets.
    pub fn if_filled(self) -> Option<Self> {
        (!self.children.is_empty() || !self.text.is_empty()).then_some(self)
    }

    /// The document of which it is the root.
    pub fn document(&self) -> io::Result<String> {
        let mut writer = Writer::new_with_indent(Vec::new(), b' ', 2);
        writer.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
        self.write(&mut writer)?;
        Ok(String::from_utf8_lossy(&writer.into_inner()).into_owned() + "\n")
    }

    fn write(&self, writer: &mut Writer<Vec<u8>>) -> io::Result<()> {
        let attributes = self.attributes.iter();
        let element = writer
            .create_element(&self.tag)
            .with_attributes(attributes.map(|(name, value)| (*name, value.as_str())));
        match (self.children.as_slice(), self.text.as_str()) {
            ([], "") => element.write_empty(),
            ([], text) => element.write_text_content(BytesText::new(text)),
            (children, _) => element
                .write_inner_content(|writer| children.iter().try_for_each(|it| it.write(writer))),
        }
        .map(drop)
    }
}
