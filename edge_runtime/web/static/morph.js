// Change only what differs, so that focus, selection, scrolling and opened details survive an update.

export function show(place, html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  morphChildren(place, template.content);
}

function morphChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (!alike(present, node)) present.replaceWith(node);
    else if (!present.isEqualNode(node)) morph(present, node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

// A button must not come to mean something else under a finger.
function alike(old, fresh) {
  return old.nodeName === fresh.nodeName && (!old.dataset?.order || old.isEqualNode(fresh));
}

function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  morphChildren(old, fresh);
}
