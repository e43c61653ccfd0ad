// The 3D view. It draws its own pixels, so it needs neither WebGL nor a network.
(() => {
  const byId = id => document.getElementById(id);
  const {scenes, unit, north} = JSON.parse(byId("scenes").textContent);
  const canvas = document.querySelector("#viewer canvas");
  const context = canvas.getContext("2d");
  const BACKGROUND = 0xfff9f7f4, UNTOUCHED = 0xffc4bcb5, FAR = -1e9, INK = "#1d2733";
  const WIDEST = canvas.width, HIGHEST = canvas.height;
  const unpacked = new Map();
  let width, height, image, pixels, depths, scene, camera, colours, waiting = false;

  // A pixel of the canvas is one of the page, so that its labels can be read on any screen.
  function fitCanvas() {
    const fitting = Math.min(canvas.clientWidth, WIDEST) || width || WIDEST;
    if (fitting === width) return false;
    [width, height] = [canvas.width, canvas.height] = [fitting, Math.min(fitting, HIGHEST)];
    image = context.createImageData(width, height);
    pixels = new Uint32Array(image.data.buffer);
    depths = new Float32Array(width * height);
    return true;
  }

  // An error is what thinning causes, and it belongs to the points that are dropped.
  const showsErrors = () => byId("colouring").value === "error";

  function bytes(text) {
    if (!unpacked.has(text)) {
      const raw = atob(text), out = new Uint8Array(raw.length);
      for (let n = 0; n < raw.length; n++) out[n] = raw.charCodeAt(n);
      unpacked.set(text, out);
    }
    return unpacked.get(text);
  }

  const pixelOf = (red, green, blue) => 0xff000000 | blue << 16 | green << 8 | red;

  function plot() {
    const xyz = new Int16Array(bytes(scene.xyz).buffer), kept = bytes(scene.kept);
    const {yaw, pitch, zoom, right, up} = camera, scale = zoom * scene.step;
    const cosYaw = Math.cos(yaw), sinYaw = Math.sin(yaw);
    const cosPitch = Math.cos(pitch), sinPitch = Math.sin(pitch);
    const divider = byId("divider").value / 100 * width;
    const size = Math.min(Math.max(Math.round(1.3 * zoom / Math.sqrt(colours.length)), 2), 6);
    const radii = new Int16Array(bytes(scene.radii).buffer);
    const largest = size * Math.min(Math.sqrt(colours.length / radii.length), 6);
    const errors = showsErrors();
    pixels.fill(BACKGROUND);
    depths.fill(FAR);
    for (let n = 0, keptBefore = 0; n < colours.length; n++) {
      const x = xyz[3 * n], y = xyz[3 * n + 1], z = xyz[3 * n + 2], ahead = x * sinYaw + y * cosYaw;
      const column = (x * cosYaw - y * sinYaw) * scale - right * zoom + width / 2;
      const row = height / 2 + up * zoom - (ahead * sinPitch + z * cosPitch) * scale;
      const depth = (z * sinPitch - ahead * cosPitch) * scale;
      if (column < divider) dot(column, row, size, depth, errors ? UNTOUCHED : colours[n], 0, divider);
      if (errors) {
        dot(column, row, size, depth, colours[n], divider, width);
      } else if (kept[n >> 3] & 128 >> (n & 7)) {
        // A kept point is as large as its spacing, so that a surface that is all there looks so.
        // But it covers no more than the points that it stands for did.
        const own = Math.round(Math.min(Math.max(1.8 * radii[keptBefore++] * scale, size), largest));
        if (column + own >= divider) dot(column, row, own, depth, colours[n], divider, width);
      }
    }
  }

  // A square of pixels, as far as it lies between the columns `from` and `to`.
  function dot(column, row, size, depth, colour, from, to) {
    const left = Math.round(column - size / 2), top = Math.round(row - size / 2);
    const first = Math.max(left, Math.round(from)), end = Math.min(left + size, Math.round(to));
    for (let down = Math.max(top, 0); down < Math.min(top + size, height); down++) {
      for (let at = down * width + first; at < down * width + end; at++) {
        if (depth > depths[at]) { depths[at] = depth; pixels[at] = colour; }
      }
    }
  }

  // What lies just behind an edge is darkened, which shows depth.
  function shade() {
    for (let at = width + 1; at < pixels.length - width - 1; at++) {
      if (depths[at] === FAR) continue;
      const before = Math.max(depths[at - 1], depths[at + 1], depths[at - width], depths[at + width]);
      if (before > depths[at] + 12) {
        for (let channel = 0; channel < 3; channel++) image.data[4 * at + channel] *= 0.72;
      }
    }
  }

  function label(text, x, y, alignment) {
    context.textAlign = alignment;
    context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }

  function line(x, y, toX, toY) {
    context.beginPath();
    context.moveTo(x, y);
    context.lineTo(toX, toY);
    context.stroke();
  }

  function annotate() {
    const divider = byId("divider").value / 100 * width, perPixel = scene.radius / camera.zoom;
    const power = 10 ** Math.floor(Math.log10(160 * perPixel));
    const bar = [5, 2, 1].map(step => step * power).find(length => length <= 160 * perPixel);
    const [x, y] = [width - 44, height - 40];
    const [east, south] = [-Math.sin(camera.yaw), -Math.cos(camera.yaw) * Math.sin(camera.pitch)];
    Object.assign(context, {strokeStyle: INK, fillStyle: INK, lineWidth: 1.5});
    line(divider, 0, divider, height);
    line(20, height - 20, 20 + bar / perPixel, height - 20);
    line(x - 12 * east, y - 12 * south, x + 16 * east, y + 16 * south);
    Object.assign(context, {strokeStyle: "#f4f7f9", lineWidth: 4, font: "600 15px system-ui, sans-serif"});
    label("Before", divider - 10, 24, "right");
    label(showsErrors() ? "Error after" : "After", divider + 10, 24, "left");
    label(`${+bar.toPrecision(1)} ${unit === "units" && bar === 1 ? "unit" : unit}`, 20, height - 28, "left");
    label(north ? "N" : "Y", x + 27 * east, y + 27 * south + 5, "center");
  }

  function draw() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      plot();
      shade();
      context.putImageData(image, 0, 0);
      annotate();
    });
  }

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function showLegend({title, ends, names, palette}) {
    const swatch = (background, className) => element("i", {className, style: `background: ${background}`});
    const entries = (names ?? []).map(([name, colour]) => [swatch(colour, ""), name]);
    if (ends) entries.push([ends[0], swatch(`linear-gradient(to right, ${palette})`, "scale"), ends[1]]);
    if (showsErrors()) entries.push([swatch("#b5bcc4", ""), "The original, which has no error"]);
    entries.push([element("i", {className: "blank"}), "No points"]);
    byId("legend").replaceChildren(element("strong", {}, title), ...entries.map(parts => element("span", {}, ...parts)));
  }

  function recolour() {
    const colouring = scene.colourings[byId("colouring").value] ?? scene.colourings.height;
    const values = bytes(colouring.values);
    const palette = colouring.palette.map(hex => pixelOf(...[1, 3, 5].map(at => parseInt(hex.substr(at, 2), 16))));
    colours = new Uint32Array(palette.length ? values.length : values.length / 3);
    for (let n = 0; n < colours.length; n++) {
      colours[n] = palette.length ? palette[values[n]] : pixelOf(values[3 * n], values[3 * n + 1], values[3 * n + 2]);
    }
    showLegend(colouring);
    draw();
  }

  function reset() {
    scene = scenes[byId("scope").value];
    const [[left, bottom], [right, top]] = scene.frame;
    const zoom = 0.9 * Math.min(width / (right - left || 1), height / (top - bottom || 1));
    camera = {yaw: scene.yaw, pitch: scene.pitch, zoom, right: (left + right) / 2, up: (bottom + top) / 2};
    recolour();
  }

  function move(across, down, panning) {
    if (panning) {
      camera.right -= across / camera.zoom;
      camera.up += down / camera.zoom;
    } else {
      camera.yaw += across / 160;
      camera.pitch = Math.min(Math.max(camera.pitch + down / 160, -0.3), Math.PI / 2);
    }
    draw();
  }

  // The place under the pointer stays there.
  function zoomBy(factor, x = 0, y = 0) {
    const zoom = Math.min(Math.max(camera.zoom * factor, 40), 60000);
    camera.right += x / camera.zoom - x / zoom;
    camera.up -= y / camera.zoom - y / zoom;
    camera.zoom = zoom;
    draw();
  }

  const pointers = new Map();
  const placeOf = event => {
    const box = canvas.getBoundingClientRect(), scale = width / box.width;
    return [(event.clientX - box.left) * scale - width / 2, (event.clientY - box.top) * scale - height / 2];
  };
  canvas.onpointerdown = event => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
  };
  canvas.onpointerup = canvas.onpointercancel = event => pointers.delete(event.pointerId);
  canvas.onpointermove = event => {
    if (!pointers.has(event.pointerId)) return;
    const before = pointers.get(event.pointerId), now = placeOf(event);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    pointers.set(event.pointerId, now);
    if (other) {
      const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
      zoomBy(apart(now) / apart(before), ...other);
    } else {
      move(now[0] - before[0], now[1] - before[1], event.shiftKey || event.buttons > 1);
    }
  };
  canvas.oncontextmenu = event => event.preventDefault();
  // The wheel scrolls the page until the picture is clicked. A trackpad's pinch comes with Ctrl.
  let hasWheel = false;
  canvas.addEventListener("pointerdown", () => { hasWheel = true; });
  canvas.onpointerleave = () => { hasWheel = false; };
  canvas.addEventListener("wheel", event => {
    if (!hasWheel && !event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const distance = event.deltaY * [1, 33, height][event.deltaMode];  // pixels, lines or pages
    zoomBy(1.2 ** (-distance / 100), ...placeOf(event));
  }, {passive: false});
  canvas.onkeydown = event => {
    const step = {ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20]}[event.key];
    const factor = {"+": 1.2, "=": 1.2, "-": 1 / 1.2}[event.key];
    if (step) move(...step, event.shiftKey);
    if (factor) zoomBy(factor);
    if (step || factor) event.preventDefault();
  };
  byId("divider").oninput = draw;
  byId("colouring").onchange = recolour;
  byId("scope").onchange = byId("reset").onclick = reset;
  addEventListener("resize", () => fitCanvas() && reset());
  // Going back or forward, a browser may set the controls as they were, and fires no event for it.
  addEventListener("pageshow", () => setTimeout(scene === scenes[byId("scope").value] ? recolour : reset));
  byId("viewer").hidden = false;
  fitCanvas();
  reset();
  document.body.classList.add("scripted");
})();
