/* global ccrnomaDrop, ccrnomaDropPage */
// The system model's drop, under all the sliders that it has in JupyterLab.
{
  const figure = document.querySelector(".ccr-drop-lab");
  const built = JSON.parse(figure.querySelector("script").textContent);
  ccrnomaDropPage(figure, built, ccrnomaDrop(figure.querySelector(".ccr-drop-view")));
  figure.querySelector(".ccr-drop-status").ariaLive = "polite";
}
