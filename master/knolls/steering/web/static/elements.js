// Small helpers for the document. Users' text only ever enters it as text nodes.
"use strict";

const $ = id => document.getElementById(id);
const range = length => Array.from({length}, (_, i) => i);
const picked = name => document.querySelector(`input[name=${name}]:checked`).value;
const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const cell = (content, className = "") => make("td", {className}, content);
const wideCell = text => make("td", {className: "wide", title: text}, text);

// Unchanged text is left alone: that spares a layout, and keeps the user's selection.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function pick(name, value) {
  document.querySelector(`input[name=${name}][value="${value}"]`).checked = true;
}

function onPick(name, listener) {
  for (const input of document.getElementsByName(name)) input.addEventListener("change", listener);
}

function checkLabel(text, onchange) {
  const box = make("input", {type: "checkbox", onchange: () => onchange(box.checked)});
  return [box, make("label", {title: text}, box, make("span", {}, text))];
}

function number(value, digits = 6) {
  if (value === null || value === undefined || !Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 10 ** Math.max(digits, 5))) {
    return value.toExponential(digits - 1).replace(/\.?0+e/, "e").replace("e+", "e");
  }
  return String(Number(value.toPrecision(digits)));
}

function showTip(event, text) {
  const tip = $("tip");
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 6)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 6)}px`;
}
