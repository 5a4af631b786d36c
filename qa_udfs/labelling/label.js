
// The `label` page.
const percent = (share) => `${Math.round(100 * share)}%`;
const COLOURS = ["#0b7a75", "#c2500f", "#4d6fb8", "#8a4fb0", "#8a7000", "#b83a6e", "#4b7f1d", "#5b6677"];
const RATING_COLOURS = ["#b3261e", "#c2500f", "#8a7000", "#4b7f1d", "#0b7a75"];
const NUMBER_KEYS = 9;
const MOST_BUTTONS = 16; // with more classes, only those that have a key get a button

const pages = []; // all that this tab has shown. After an undo, the present one may not be the last
let latestPageNumber;
const classNames = () => state.classes.map(({ name }) => name);
const place = () => page;

function goBack(images) {
  if (images !== page) showPage(images);
}

function showPage(images) {
  show(images, () => images.map(tile));
  byId("done").hidden = page.length > 0;
  moveTo(page.findIndex((image) => !labelOf(image)), undefined, false);
}

async function turn(path, body) {
  grid.ariaBusy = "true";
  await ask(path, body);
  latestPageNumber = state.pageNumber;
  pages.push(state.page);
  showPage(state.page);
}

function nextPage() {
  const later = pages[pages.indexOf(page) + 1];
  return later ? showPage(later) : turn("next", { after: latestPageNumber });
}

const showLike = (image) => image && turn("like", { row: image.row });
const setLabel = (image, name) => save({ [image.row]: name });

async function labelRest(name) {
  const rest = (await seenImages()).filter((image) => !labelOf(image));
  await save(Object.fromEntries(rest.map(({ row }) => [row, ["", name]])));
}

function colourOf(name) {
  const [colours, number] = [state.ratings ? RATING_COLOURS : COLOURS, classNames().indexOf(name)];
  return number < 0 ? "" : colours[number % colours.length];
}

// The buttons are made anew only when they change, so that none is replaced in the middle of a click.
function offer(container, choose, label, modifier = "") {
  const names = classNames();
  const shown = names.filter((name, number) => names.length <= MOST_BUTTONS || number < NUMBER_KEYS || name === label);
  if (container.dataset.names !== JSON.stringify([shown, names.length])) {
    container.dataset.names = JSON.stringify([shown, names.length]);
    const buttons = shown.map((name) => {
      const number = names.indexOf(name) + 1;
      const key = number <= NUMBER_KEYS && !state.ratings && `${modifier}${number}`;
      return button(name, () => choose(name), { value: name, key, colour: colourOf(name) });
    });
    if (names.length > MOST_BUTTONS) buttons.push(button("Other…", () => pick(names, choose), { key: `${modifier}C` }));
    container.replaceChildren(...buttons);
  }
  for (const each of container.children) each.ariaPressed = Boolean(label) && each.value === label;
}

function tile(image) {
  const tools = element("div", { className: "tools" });
  tools.append(button("Clear", () => setLabel(image, ""), { className: "clear" }));
  tools.append(button("More like this one", () => showLike(image), { className: "like" }));
  return element("figure", {}, frame(image), tools, element("div", { className: "choices" }));
}

function refresh() {
  figures().forEach((figure, place) => {
    const [image, label] = [page[place], labelOf(page[place])];
    figure.style.setProperty("--colour", colourOf(label));
    figure.querySelector(".clear").hidden = !label;
    offer(figure.querySelector(".choices"), (name) => setLabel(image, name), label);
  });
  offer(byId("rest"), labelRest, "", "⇧");
  if (zoom.open) {
    fillZoom((image) => [frame(image, { isFull: true })]);
    offer(zoom.querySelector(".choices"), (name) => setLabel(page[current], name), labelOf(page[current]));
  }
  byId("last-key").textContent = Math.min(state.classes.length, NUMBER_KEYS);
  showProgress();
}

function figureText(id, headline, detail) {
  byId(id).replaceChildren(element("b", {}, headline), element("small", { title: detail }, detail));
}

function showProgress() {
  const labels = state.classes.reduce((sum, each) => sum + each.labels, 0);
  const counts = state.classes.map(({ name, labels }) => `${name}: ${count(labels)}`).join(", ");
  byId("saved").textContent = byId("saved").title = `${count(labels)} saved (${counts}) in ${state.file}`;
  if (!state.estimate) {
    figureText("accuracy", "No model yet", "It needs two different labels, then Next page");
    figureText("dropped", `${count(state.total)} rows`, `Choosing among ${count(state.drawn)}`);
    return;
  }
  const { measured, random, dropped, rule, classed } = state.estimate;
  if (classed) {
    const shares = classed.map(([name, rows]) => `${name}: ${percent(rows / state.total)}`);
    figureText("dropped", `Would class the ${count(state.total)} rows as`, shares.join(", "));
  } else {
    const share = `${percent(dropped / state.total)} are ${rule}`;
    figureText("dropped", `Would drop about ${count(dropped)} of ${count(state.total)} rows`, share);
  }
  if (!measured) {
    figureText("accuracy", "Not measured yet", `${random} random labels; it needs ${state.fewestRandom} or more`);
  } else if (state.ratings) {
    figureText("accuracy", `Rank correlation ${measured.srcc.toFixed(2)}`, `on ${count(random)} random labels`);
  } else {
    const found = new Map(Object.entries(measured.classes));
    const each = state.classes.map(({ name }) => [name, found.get(name)]);
    const right = ([name, of]) =>
      of?.images ? `${name}: ${Math.round(of.recall * of.images)} of ${of.images} right` : `no ${name} yet`;
    const kind = each.every(([, of]) => of?.images) ? "Balanced accuracy" : "Right so far";
    const headline = `${kind} ${percent(measured.balanced_accuracy)} on ${count(random)} random labels`;
    figureText("accuracy", headline, each.map(right).join(", "));
  }
}

function keyAction(key, digit, event) {
  const choose = (name) => (event.shiftKey ? labelRest(name) : labelCurrent((image) => setLabel(image, name)));
  const name = classNames()[digit - 1];
  if (name) return () => choose(name);
  return { c: () => pick(classNames(), choose), m: () => showLike(subject()), enter: turnOnce(nextPage, event) }[key];
}

byId("next").onclick = () => actOnPage(nextPage);
act(() => turn("state"));
