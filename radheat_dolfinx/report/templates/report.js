"use strict";
const CONFIG = { displaylogo: false, responsive: true, modeBarButtons: [["toImage", "resetScale2d"]] };
const OUTSIDE = 65535;
const byId = (id) => document.getElementById(id);
const fields = JSON.parse(byId("field-data").textContent);
const planes = [...document.querySelectorAll(".plane")];

for (const chart of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(chart.nextElementSibling.textContent);
  chart.style.height = `${figure.layout.height}px`;
  Plotly.newPlot(chart, figure.data, { ...figure.layout, height: undefined }, CONFIG);
}

function picture(frame, plane) {
  const bytes = Uint8Array.from(atob(frame.levels[plane]), (letter) => letter.charCodeAt(0));
  const levels = new DataView(bytes.buffer);
  const [rows, columns] = fields.planes[plane].shape;
  return Array.from({ length: rows }, (_, row) =>
    Array.from({ length: columns }, (_, column) => {
      const level = levels.getUint16(2 * (row * columns + column), true);
      return level === OUTSIDE ? null : frame.low + level * frame.step;
    }),
  );
}

function show() {
  if (!fields.layers) return;
  const layer = fields.layers[byId("layer").selectedIndex];
  const time = Number(byId("time")?.value ?? 0);
  const frame = layer.frames[Math.min(time, layer.frames.length - 1)];
  const ranges = (byId("fixed")?.checked ? layer.frames : [frame]).flatMap((own) => own.range);
  if (byId("when")) byId("when").value = fields.times[time];
  planes.forEach((element, plane) => {
    const { data, layout } = fields.planes[plane].figure;
    const [rows, columns] = fields.planes[plane].shape;
    const tall = Math.min(Math.max(((element.clientWidth - 70) * rows) / columns, 90), 520);
    element.style.height = `${tall + 115}px`;
    const heatmap = {
      ...data[0],
      z: picture(frame, plane),
      zmin: Math.min(...ranges),
      zmax: Math.max(...ranges),
      colorscale: frame.colours,
    };
    Plotly.react(element, [heatmap, data[1]], { ...layout, height: tall + 115 }, CONFIG);
  });
}

for (const control of document.querySelectorAll(".controls select, .controls input")) {
  control.addEventListener("input", show);
}
window.addEventListener("resize", show);
// Printing lays the page out anew, and does not wait for Plotly's own resizing.
matchMedia("print").addEventListener("change", () => {
  for (const chart of document.querySelectorAll(".chart, .plane")) {
    Plotly.relayout(chart, { width: null, autosize: true });
  }
});
show();
