// The table of holders, of lost blocks and of sites: a tree that can be sorted and searched. Rows
// that are left out are summed in a row of their own, so each column adds up to its total.

// A column is {heading, field, format, adds}. It opens sorted by the first, or by the field that
// `sortedBy` names. `total` has the headline's figure for some fields.
// `describe` makes an item's first cell, and `matches` says whether an item has the wanted text.
function showTable(id,
  {items, heading, columns, sortedBy, total = {}, firstRows, describe, matches}) {
  const INNER_ROWS = 5, MORE_ROWS = 50, LARGE_SHARE = 1 / 20;
  const table = byId(id), section = byId(`${id}-section`), search = section.querySelector("input");
  section.hidden = !items?.length;
  if (section.hidden)
    return;
  columns = columns.filter(({field}) => field in items[0]);
  const childrenOf = (item) => item.children ?? [];
  const isTree = items.some((item) => childrenOf(item).length);
  const sumsOf = (some) => Object.fromEntries(columns.filter(({adds = true}) => adds)
    .map(({field}) => [field, midden.sum(some, (item) => item[field])]));

  // What the reader has chosen. `found` has the matches, and `leading` also the way down to them.
  let column = columns.find(({field}) => field === sortedBy) ?? columns[0];
  let isAscending = false, found = null, leading = null, whole = 0;
  const opened = new Map(), limits = new Map();
  // An item keeps its row, and so its open stack and the keyboard's focus.
  const rows = new Map();

  const measured = () => column ?? columns[0];
  const isLarge = (item) => whole > 0 && Math.abs(item[measured().field]) >= LARGE_SHARE * whole;
  const leadsOn = (item) => childrenOf(item).some((child) => leading.has(child));
  const isOpen = (item) =>
    opened.get(item) ?? (found ? leadsOn(item) : childrenOf(item).some(isLarge));

  function compare(a, b) {
    const order = column ? a[column.field] - b[column.field]
      : a.name.localeCompare(b.name, "en", {numeric: true});
    return isAscending ? order : -order;
  }

  function newRow(...content) {
    return midden.element("tr", {},
      midden.element("td", {}, midden.element("div", {className: "branch"}, ...content)),
      ...columns.map(() => midden.element("td", {className: "number"})));
  }

  function fill(row, figures, depth) {
    row.style.setProperty("--depth", depth);
    columns.forEach((each, i) => {
      const cell = row.cells[i + 1], value = figures[each.field];
      cell.textContent = value === undefined ? "" : each.format(value);
      cell.classList.toggle("grown", each.format === midden.change && value > 0);
      cell.classList.toggle("sorted", each === column && row.parentNode !== table.tFoot);
      cell.style.setProperty("--share", midden.percent(Math.abs(value ?? 0), whole));
    });
    return row;
  }

  const spacer = () =>
    isTree ? [midden.element("button", {className: "toggle", disabled: true})] : [];

  function itemRow(item, depth) {
    if (!rows.has(item))
      rows.set(item, newRow(...spacer(), describe(item)));
    const row = rows.get(item);
    if (childrenOf(item).length) {
      Object.assign(row.querySelector(".toggle"), {disabled: false,
        ariaLabel: `What ${item.name} holds`, ariaExpanded: isOpen(item),
        onclick: () => {
          opened.set(item, !isOpen(item));
          draw();
        }});
    }
    row.classList.toggle("match", isTree && Boolean(found?.has(item)));
    return fill(row, item, depth);
  }

  function moreRow(siblings, rest, limit, depth) {
    const onclick = (event) => {
      const position = event.target.closest("tr").sectionRowIndex;
      limits.set(siblings, limit + MORE_ROWS);
      draw();
      table.tBodies[0].rows[position].querySelector("button:enabled, summary")?.focus();
    };
    const more = midden.element("button", {className: "more", onclick},
      `${midden.count(rest.length)} more`);
    return fill(newRow(...spacer(), more), sumsOf(rest), depth);
  }

  // Below a match that leads to no other, everything can be opened.
  function listRows(siblings, depth, isFiltered) {
    const sorted = siblings.filter((item) => !isFiltered || leading.has(item)).sort(compare);
    const innerRows = !isFiltered && sorted.some(isLarge) ? 0 : INNER_ROWS;
    const limit = limits.get(siblings) ?? (depth ? innerRows : firstRows);
    const isShown = (item, i) => i < limit || isLarge(item);
    let rest = sorted.filter((item, i) => !isShown(item, i));
    if (rest.length === 1)
      rest = [];
    const listed = (rest.length ? sorted.filter(isShown) : sorted).flatMap((item) => [
      itemRow(item, depth),
      ...isOpen(item) ? listRows(childrenOf(item), depth + 1, isFiltered && leadsOn(item)) : []]);
    return rest.length ? [...listed, moreRow(siblings, rest, limit, depth)] : listed;
  }

  function drawFoot() {
    const sums = sumsOf(found ? items.filter((item) => leading.has(item)) : items), lines = [];
    const unlisted = Object.entries(total).map(([field, all]) => [field, all - sums[field]]);
    if (!found && unlisted.some(([, difference]) => difference))
      lines.push(["Too small to be listed", Object.fromEntries(unlisted)]);
    lines.push(!found ? ["All", {...sums, ...total}]
      : !found.size ? ["Nothing matches", {}]
        : [isTree ? "All these roots" : "All that match", sums]);
    table.tFoot.replaceChildren(...lines.map(([label]) => newRow(label)));
    lines.forEach(([, figures], i) => fill(table.tFoot.rows[i], figures, 0));
  }

  function draw() {
    const focused = document.activeElement;
    whole = midden.sum(items, (item) => Math.abs(item[measured().field]));
    table.tBodies[0].replaceChildren(...listRows(items, 0, Boolean(found)));
    drawFoot();
    [null, ...columns].forEach((each, i) => table.tHead.rows[0].cells[i].ariaSort =
      each !== column ? null : isAscending ? "ascending" : "descending");
    if (table.contains(focused))
      focused.focus({preventScroll: true});
  }

  function headingCell(each) {
    const onclick = () => {
      isAscending = each === column ? !isAscending : !each;
      column = each;
      draw();
    };
    return midden.element("th", {className: each ? "number" : "", scope: "col"},
      midden.element("button", {onclick}, each?.heading ?? heading));
  }

  function mark(item, wanted) {
    if (matches(item, wanted))
      found.add(item);
    const isOnTheWay = childrenOf(item).filter((child) => mark(child, wanted)).length > 0;
    if (isOnTheWay || found.has(item))
      leading.add(item);
    return leading.has(item);
  }

  search.oninput = () => {
    const wanted = search.value.trim().toLowerCase();
    [found, leading] = wanted ? [new Set(), new Set()] : [null, null];
    if (wanted)
      items.forEach((item) => mark(item, wanted));
    opened.clear();
    limits.clear();
    draw();
  };
  table.createTHead().append(midden.element("tr", {}, ...[null, ...columns].map(headingCell)));
  table.createTBody();
  table.createTFoot();
  draw();
}
