"use strict";
// Search for a node, and show it between its sources and its targets. Names are only ever set as text.
const { names, colours, links } = JSON.parse(document.getElementById("network").textContent);
const [search, count, matches, neighbourhood] = ["search", "count", "matches", "neighbourhood"].map((id) =>
  document.getElementById(id),
);
const MOST_MATCHES = 12;
const SVG = "http://www.w3.org/2000/svg";
const ROW = 48, FAN = 70; // pixels: the height of a neighbour, as in the page's style, and the width of the lines

const folded = (text) => text.normalize("NFKC").toLowerCase();
const keys = names.map(folded);
const sources = names.map(() => []), targets = names.map(() => []);
for (const [source, target, kind, facts] of links) {
  sources[target].push({ node: source, kind, facts });
  targets[source].push({ node: target, kind, facts });
}
const degree = (node) => sources[node].length + targets[node].length;
const byDegree = [...names.keys()].sort((one, other) => degree(other) - degree(one));

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function shape(tag, attributes) {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function button(node) {
  return Object.assign(element("button", "", names[node]), { title: names[node], onclick: () => show(node) });
}

function column(className, neighbours) {
  const rows = neighbours.map(({ node, facts }) => element("div", "", button(node), element("small", "", facts)));
  return element("div", className, ...(rows.length ? rows : [element("small", "", `no ${className}`)]));
}

// The lines between a column and the node in the middle, where those that arrive stay apart.
function fan(neighbours, inward) {
  const height = ROW * Math.max(neighbours.length, 1), end = FAN - 3;
  const svg = shape("svg", { width: FAN, height });
  neighbours.forEach(({ kind }, row) => {
    const outer = ROW * (row + 0.5), inner = height / 2 + (outer - height / 2) * Math.min(0.25, 64 / height);
    const [from, to] = inward ? [outer, inner] : [inner, outer];
    const heads = { negative: "m0,-5 v10", "direction unknown": "" };
    const d = `M2,${from} C${FAN / 2},${from} ${FAN / 3},${to} ${end},${to} ${heads[kind] ?? "m-7,-4 l7,4 l-7,4"}`;
    svg.append(shape("path", { d, stroke: colours[kind], fill: "none", "stroke-width": 1.6 }));
  });
  return svg;
}

function show(node) {
  neighbourhood.replaceChildren(
    column("sources", sources[node]),
    fan(sources[node], true),
    element("strong", "", names[node]),
    fan(targets[node], false),
    column("targets", targets[node]),
  );
}

function update() {
  const wanted = folded(search.value.trim());
  const rank = (node) => (names[node] === search.value ? 2 : Number(keys[node] === wanted));
  const found = byDegree.filter((node) => keys[node].includes(wanted)).sort((one, other) => rank(other) - rank(one));
  count.textContent = wanted ? `${found.length} of ${names.length} names match.` : "These have the most links.";
  matches.replaceChildren(...found.slice(0, MOST_MATCHES).map(button));
  if (found.length) show(found[0]);
  else neighbourhood.replaceChildren();
}

search.addEventListener("input", update);
update();
