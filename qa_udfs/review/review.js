
// The `review` page.
const [KEEP, DROP] = ["keep", "drop"];
const COPY_VIEWS = ["reason:duplicate", "reason:near_duplicate", "reason:like_other"];
const BOX_COLOURS = ["#ffd60a", "#30d158", "#64d2ff", "#ff6482", "#bf5af2", "#ff9f0a"];
const [PAGE, STRIP] = [24, 6]; // places on a page, and in each row of the overview. A copy takes two
const POLL_MS = 300;
const MOST_VALUES = 2; // under an image

// What is shown. Without a `view` it is the overview. Otherwise `rows` are the view's images when it was opened.
let at = { view: "", group: "", words: "", like: -1, rows: [], start: 0 };
const decidedByPage = new Map(); // the labels that this tab gave to whole pages, which another such action may replace
let poll;
const place = () => at;
const views = () => state.views[at.group] ?? [];
const titleOf = (view) => views().find((each) => each.view === view)?.title ?? "All images";
const pageSize = ({ view, words, like }) => (COPY_VIEWS.includes(view) && !words && like < 0 ? PAGE / 2 : PAGE);
const isClass = (label) => ![KEEP, DROP, ""].includes(label);
const canSuggest = (image) => state.classes.includes(image.suggested);

// Opening and paging.

async function open(changes) {
  const next = { ...at, like: -1, ...changes, start: 0 };
  const { view, group, words, like } = next;
  if (!view) return showOverview({ ...next, words: "" });
  grid.ariaBusy = "true";
  await ask("list", { view, group, words, like });
  const isReversed = byId("order").value && !words && like < 0;
  await showPage({ ...next, rows: isReversed ? state.rows.reverse() : state.rows, groups: state.groups });
}

async function showOverview(next) {
  grid.ariaBusy = "true";
  await ask("overview", { group: next.group, size: STRIP });
  const strips = state.strips.map(([view, tiles]) => [view, tiles.slice(0, COPY_VIEWS.includes(view) ? STRIP / 2 : STRIP)]);
  at = { ...next, groups: state.groups };
  showControls();
  const strip = ([view, tiles]) => [heading(view, titleOf(view), button("Show all", () => open({ view }))), ...tiles.map(tile)];
  show(strips.flatMap(([, tiles]) => tiles), () => (strips.length ? strips.flatMap(strip) : [nothing()]));
}

async function showPage(next) {
  const size = pageSize(next);
  grid.ariaBusy = "true";
  await ask("tiles", { rows: next.rows.slice(next.start, next.start + size) });
  at = next;
  showControls();
  const order = at.words ? `, by their match to “${at.words}”` : at.like >= 0 ? ", by their likeness to the first" : "";
  const title = heading(at.view, titleOf(at.view) + order);
  show(state.tiles, () => [title, ...(state.tiles.length ? state.tiles.map(tile) : [nothing()])]);
  for (const row of at.rows.slice(at.start + size, at.start + 2 * size)) loadInTurn(new Image(), row);
}

function goBack(earlier) {
  if (earlier !== at) return earlier.view ? showPage(earlier) : showOverview(earlier);
}

function turnTo(start) {
  if (start >= at.rows.length) return tell("This is the last page of this view.");
  if (start >= 0) return showPage({ ...at, start });
}

const nextPage = () => (at.view ? turnTo(at.start + pageSize(at)) : tell("Choose a view on the left to page through it."));
const previousPage = () => at.view && turnTo(at.start - pageSize(at));
const showLike = (image) => image && state.hasVectors && open({ view: "all", words: "", like: image.row });
const nothing = () => element("p", { className: "empty" }, "No image here.");

function heading(view, title, ...more) {
  const made = element("h2", {}, title, element("b"), ...more);
  made.dataset.view = view;
  return made;
}

function showControls() {
  const options = (kind, label) => {
    const found = at.groups.filter(([name]) => name.startsWith(kind));
    const each = found.map(([name, rows]) => new Option(`${name.slice(kind.length)} (${count(rows)})`, name));
    return found.length ? [element("optgroup", { label }, ...each)] : [];
  };
  byId("group").replaceChildren(new Option("All classes and folders", ""), ...options("class:", "Class"), ...options("folder:", "Folder"));
  [byId("group").value, byId("group").hidden, byId("search").value] = [at.group, !at.groups.length, at.words];
  byId("order").hidden = !at.view || Boolean(at.words) || at.like >= 0;
  byId("pager").hidden = byId("rest").hidden = !at.view;
  const pages = Math.max(Math.ceil(at.rows.length / pageSize(at)), 1);
  Object.assign(byId("page-number"), { value: at.start / pageSize(at) + 1, max: pages });
  byId("pages").textContent = count(pages);
  [byId("previous").disabled, byId("next").disabled] = [!at.start, at.start + pageSize(at) >= at.rows.length];
}

// Deciding.

// The labels that a decision on one image comes to. A copy that is kept would take its original's place, so the
// original is kept with it, unless the copy is wanted `instead`. A `drop` would take the same bytes along, so an exact
// copy is left to the rule that drops it.
function labelsFor(image, label, instead) {
  const { row, original, isExact } = image;
  const other = original && state.fates[original.row];
  if (!other) return { [row]: label };
  if (instead) return { [row]: label, ...(labelOf(original) === KEEP && { [original.row]: "" }) };
  if (label === DROP || !label) return { [row]: isExact ? "" : label };
  const isWanted = label === KEEP || !other.reason || COPY_VIEWS.includes(`reason:${other.reason}`);
  return { [row]: label, ...(isWanted && !labelOf(original) && { [original.row]: ["", KEEP] }) };
}

function decide(image, label, instead) {
  if (image.problem) return tell("This file cannot be read, so no decision would export it.");
  if (label === DROP && image.isExact && !image.original.isForeign) tell("An exact copy is dropped without a decision.");
  decidedByPage.delete(image.row);
  return save(labelsFor(image, label, instead));
}

// Decisions on single images stay as they are.
async function decidePage(labelFor) {
  if (!at.view) return tell("Choose a view on the left to decide on a whole page.");
  const labels = {};
  for (const image of await seenImages()) {
    const [own, label] = [labelOf(image), labelFor(image)];
    if (!label || (own && decidedByPage.get(image.row) !== own)) continue;
    const found = labelsFor(image, label);
    Object.assign(labels, found, { [image.row]: [own, found[image.row]] });
    decidedByPage.set(image.row, label);
  }
  await save(labels);
}

const suggestion = (image) => (canSuggest(image) ? image.suggested : "");
const pickClass = (chosen) => state.classes.length && pick(state.classes, chosen, state.mayBeNew);

function choices(image) {
  if (image.problem) return [];
  const choice = (text, value, colour, instead) => button(text, () => decide(image, value, instead), { value, colour });
  const isPair = image.original && !image.original.isForeign;
  const made = [choice(isPair ? "Keep both" : "Keep", KEEP, "var(--kept)")];
  if (isPair) made.push(Object.assign(choice("Keep the copy instead", KEEP, "var(--kept)", true), { value: "", className: "instead" }));
  made.push(choice("Drop", DROP, "var(--dropped)"));
  if (state.classes.length) {
    made.push(button("Class", () => pickClass((name) => decide(image, name)), { className: "other", colour: "var(--classed)" }));
  }
  if (canSuggest(image)) made.push(choice(`→ ${image.suggested}`, image.suggested, "var(--classed)"));
  return made;
}

function press(container, image) {
  const label = labelOf(image);
  const isInstead = label === KEEP && container.querySelector(".instead") && !labelOf(image.original);
  for (const each of container.querySelectorAll(".choices button")) {
    const isOther = isClass(label) && label !== suggestion(image);
    const holds = each.matches(".instead") ? isInstead : each.matches(".other") ? isOther : each.value === label && !isInstead;
    each.ariaPressed = Boolean(label && holds);
  }
}

// Showing an image.

function drawBoxes(image, picture) {
  const [width, height] = [picture.naturalWidth, picture.naturalHeight];
  const shape = (tag, attributes, ...children) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.append(...children);
    return made;
  };
  const size = Math.max(width, height) / 45;
  const shapes = image.boxes.flatMap(([name, left, top, right, bottom, kind]) => {
    const [x, y, colour] = [left * width, top * height, BOX_COLOURS[kind]];
    return [
      shape("rect", { x, y, width: Math.max(right - left, 0.005) * width, height: Math.max(bottom - top, 0.005) * height, stroke: colour }),
      shape("text", { x: x + size / 4, y: y + size, fill: colour, "font-size": size, "stroke-width": size / 5 }, name),
    ];
  });
  if (shapes.length) picture.after(shape("svg", { viewBox: `0 0 ${width} ${height}` }, ...shapes));
}

// A line whose text `follow` keeps up to date with the image's fate.
function following(className, image) {
  return Object.assign(element("p", { className }), { image });
}

function pictured(image, isFull) {
  const made = frame(image, { isFull, loaded: (picture) => drawBoxes(image, picture) });
  if (!image.problem) made.append(following("fate", image));
  return made;
}

function about(image) {
  const name = element("p", { className: "name", title: image.path }, image.path.split("/").pop());
  const caption = image.caption ? [element("p", { className: "caption", title: image.caption }, image.caption)] : [];
  return element("div", { className: "about" }, ...caption, following("class", image), following("values", image), name);
}

function likeness({ isExact, similarity, conflict }) {
  return (isExact ? "The same bytes" : `Similarity ${similarity?.toFixed(3)}`) + (conflict ? ", with other labels" : "");
}

function tile(image) {
  const both = [image, ...(image.original ? [image.original] : [])];
  const frames = element("div", { className: "frames" }, ...both.map((each) => element("div", {}, pictured(each), about(each))));
  const tools = element("div", { className: "tools" }, button("Clear", () => decide(image, ""), { className: "clear" }));
  if (state.hasVectors && !image.problem) tools.append(button("More like this", () => showLike(image), { className: "like" }));
  const note = image.original ? [element("p", { className: "about" }, likeness(image))] : [];
  const buttons = element("div", { className: "choices" }, ...choices(image));
  return element("figure", { className: image.original ? "pair" : "" }, frames, ...note, tools, buttons);
}

function facts(image, title) {
  const values = element("dl", {}, ...image.values.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]));
  return [...(title ? [element("h2", {}, title), element("p", { className: "path" }, image.path)] : []), about(image), values];
}

function follow(line) {
  const { image } = line;
  const [fate, label] = [state.fates[image.row], labelOf(image)];
  let text;
  if (line.matches(".fate")) {
    text = !fate ? "In the other table" : fate.why || (label ? "Kept by you" : "Kept");
    line.style.setProperty("--fate", fate?.reason ? "var(--dropped)" : "var(--kept)");
  } else if (line.matches(".class")) {
    const [own, suggested] = [image.ownClass ?? "", image.suggested ? `; it looks like ${image.suggested}` : ""];
    text = isClass(label) && label !== own ? `${own} → ${label}` : own + suggested;
  } else {
    const named = (fate?.columns ?? []).flatMap((column) => image.values.filter(([name]) => name.toLowerCase() === column));
    text = named.slice(0, MOST_VALUES).map((each) => each.join(" ")).join(", ");
  }
  if (line.textContent !== text) line.textContent = line.title = text;
}

// Keeping the page up to date.

function showViews() {
  const [nav, all] = [byId("views"), [{ view: "", title: "Overview" }, ...views()]];
  if (nav.dataset.views !== JSON.stringify(all.map(({ view }) => view))) {
    nav.dataset.views = JSON.stringify(all.map(({ view }) => view));
    nav.replaceChildren(...all.map(({ view, title }) => {
      const made = element("button", { type: "button", value: view, className: view.includes(":") ? "part" : "" }, element("span", {}, title), element("b"));
      made.onclick = () => act(() => open({ view }));
      return made;
    }));
  }
  all.forEach(({ view, rows }, number) => {
    nav.children[number].ariaPressed = view === at.view;
    nav.children[number].lastChild.textContent = view ? count(rows) : "";
  });
  for (const each of grid.querySelectorAll("h2")) {
    const rows = views().find(({ view }) => view === each.dataset.view)?.rows;
    each.querySelector("b").textContent = rows === undefined ? "" : count(rows);
  }
}

function showCounts() {
  const rowsOf = (view) => state.views[""].find((each) => each.view === view).rows;
  document.body.classList.toggle("provisional", !state.isExact);
  byId("total").firstChild.textContent = `Keeps ${count(rowsOf("kept"))} of ${counted(state.total, "row")}`;
  byId("exactness").textContent = state.isExact ? "" : state.failure ? "(not checked)" : "(checking whether other images move…)";
  byId("saved").textContent = byId("saved").title = `${count(state.decisions)} saved in ${state.file}`;
  const sample = `The page shows a sample of ${count(state.sample)} rows, with the closest calls among them. The counts are the whole table's.`;
  Object.assign(byId("sample"), { textContent: sample, hidden: state.sample === state.total });
  Object.assign(byId("warnings"), { textContent: state.warnings.join("\n"), hidden: !state.warnings.length });
  Object.assign(byId("failure"), { textContent: `These decisions cannot be applied: ${state.failure}`, hidden: !state.failure });
}

function showPageActions() {
  const action = (text, labelFor, key, colour) => button(text, () => decidePage(labelFor), { key: `⇧${key}`, colour, value: text });
  const made = [action("Keep page", () => KEEP, "K", "var(--kept)"), action("Drop page", () => DROP, "D", "var(--dropped)")];
  const toClass = () => pickClass((name) => decidePage(() => name));
  if (state.classes.length) made.push(button("Class for page", toClass, { key: "⇧C", colour: "var(--classed)" }));
  if (page.some(canSuggest)) made.push(action("Accept suggestions", suggestion, "A", "var(--classed)"));
  if (byId("rest").children.length !== made.length) byId("rest").replaceChildren(...made);
}

function refresh() {
  figures().forEach((figure, place) => {
    const label = labelOf(page[place]);
    figure.style.setProperty("--colour", label && `var(--${isClass(label) ? "classed" : label === KEEP ? "kept" : "dropped"})`);
    figure.querySelector(".clear").hidden = !label;
    press(figure, page[place]);
  });
  if (zoom.open) {
    fillZoom((image) => {
      zoom.querySelector(".choices").replaceChildren(...choices(image));
      zoom.querySelector(".facts").replaceChildren(...facts(image), ...(image.original ? facts(image.original, "The image that it copies") : []));
      return [image, ...(image.original ? [image.original] : [])].map((each) => pictured(each, true));
    });
    press(zoom, page[current]);
  }
  document.querySelectorAll(".fate, .class, .values").forEach(follow);
  for (const each of document.querySelectorAll(".for-classes")) each.hidden = !state.classes.length;
  for (const each of document.querySelectorAll(".for-vectors, #search")) each.hidden = !state.hasVectors;
  showViews();
  showCounts();
  showPageActions();
  clearTimeout(poll);
  if (!state.isExact && !state.failure) poll = setTimeout(() => act(() => ask("state").then(update)), POLL_MS);
}

function keyAction(key, digit, event) {
  const choose = (labelFor) => () =>
    event.shiftKey ? decidePage(labelFor) : labelCurrent((image) => labelFor(image) && decide(image, labelFor(image)));
  return {
    k: choose(() => KEEP),
    d: choose(() => DROP),
    a: choose(suggestion),
    c: () => pickClass((name) => choose(() => name)()),
    m: () => showLike(subject()),
    "/": () => byId("search").focus(),
    enter: turnOnce(event.shiftKey ? previousPage : nextPage, event),
  }[["k", "d"][digit - 1] ?? key];
}

// A control that keeps the focus would take the keys that are meant for the images.
function whenChanged(id, action) {
  byId(id).onchange = ({ target }) => {
    const { value } = target;
    target.blur();
    act(() => action(value));
  };
}

whenChanged("group", (group) => open({ group, like: at.like }));
whenChanged("order", () => open({}));
whenChanged("page-number", (number) => turnTo((Math.min(Math.max(Math.floor(number), 1), byId("page-number").max) - 1) * pageSize(at)));
whenChanged("search", (words) => open({ words: words.trim(), view: at.view || "all" }));
byId("search").addEventListener("focus", () => act(() => ask("prepare", {})), { once: true });
byId("search").oninput = ({ target }) => target.value || !at.words || act(() => open({ words: "" }));
byId("previous").onclick = () => actOnPage(previousPage);
byId("next").onclick = () => actOnPage(nextPage);
act(() => open({}));
