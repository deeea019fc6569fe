// Everything that the server sends reaches the page as text, through `make` or `textContent`.

export const byId = (id) => document.getElementById(id);

export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function bar(className, share) {
  const element = make("span", `bar ${className}`);
  element.style.width = `${100 * share}%`;
  return element;
}

export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

export const rounded = (number) => String(Number(number.toPrecision(6)));
